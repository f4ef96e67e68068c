"""Where the rows lie, read without a fitted model: spaces, heaps and a table of counts."""
