"""The backup and choice rules that the compiled sweep knows, as numbers.

Numba's cache holds these values and does not watch this file, so they never change.
"""

# Backups: max Q; the soft maximum; the given policy's mean of Q, without and with its entropy;
# the mean of Q under the choice that the sweep itself makes.
OPTIMAL, SOFT, POLICY, POLICY_WITH_ENTROPY, OWN_CHOICE = range(5)
# Choices.
NO_CHOICE, GREEDY, LOGIT = range(3)

#: Values that differ by less than this share of their size differ by rounding alone.
TIE = 1e-14
