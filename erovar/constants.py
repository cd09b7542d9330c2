"""Numbers that several parts must agree on."""

DAY = 86400
THREE_SIGMA = 0.0027  # the paper's false-positive rate; figures call a source with a lower P_VAR variable
Q_CUT = 0.01  # the Q_VAR below which summaries count a source as variable
EFEDS_SOURCES = 27_910
