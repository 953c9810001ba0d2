"""Limits on input and on work. docs/reference.md explains them; a test keeps it in step.

They are constants, not shares of this machine's memory, so a spec is accepted or refused alike
everywhere.
"""

SPEC_BYTES = 20_000_000
CSV_BYTES = 500_000_000
SPEC_VALUES = 2_000_000
ALIAS_VALUES = 500_000
NESTING = 50
EXPRESSION_LENGTH = 10_000
SWEEP_POINTS = 10_000
PROCESS_STATES = 2_000_000
PROCESS_TRANSITIONS = 30_000_000
RULE_PAIRS = 1_000_000_000
CHAIN_STATES = 8_000_000
MATRIX_STATES = 6_000
PHASES = 1_000
SERVERS = 1_000_000
JOBS = 4_000_000
REPLICATIONS = 1_000_000_000
LISTED_STATES = 2_000
