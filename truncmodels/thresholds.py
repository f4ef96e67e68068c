"""The levels of evidence that the learner and the checks share."""

import numpy as np

#: The chance of reporting any cut in an untruncated normal sample. The left end,
#: the right end and the gaps have a third each.
LEVEL = 0.01
END_THRESHOLD = float(np.log(3 / LEVEL))
#: The log-likelihood by which one explanation must beat another that is no less plausible, and
#: by which it must to fit far better.
PLAIN_GAIN = 3.0
GREAT_GAIN = 10.0
#: What has a smaller chance than this is ruled out. Each bound on an end misses this often.
UNLIKELY = 0.05
#: Fewer rows than this between two cuts, beyond one or on a cap are outliers.
FEW_ROWS = 5
#: No more than this share of the rows is set aside as outliers for one reason.
MOST_OUTLIERS = 0.05
