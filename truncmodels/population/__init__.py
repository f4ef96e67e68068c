"""What ``population=`` says of everyone's response, summarised for one sample."""
