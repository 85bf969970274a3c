"""The sizes past which input is refused. docs/diagnostics.md states each of them."""

FILE_BYTES = 1_000_000
SBML_BYTES = 10_000_000
XML_DEPTH = 250
NESTING = 120
"""Depth of one written expression."""
EXPANDED_DEPTH = 150
"""Depth of an expression once the names that it uses are replaced by their definitions."""
EXPANDED_SIZE = 200_000
"""Operations in an expression after that same replacement."""
NUMBER_DIGITS = 100
NUMBER_EXPONENT = 300
COMPARTMENTS = 1_000
STAGES = 100
FLOWS = 5_000
LABELS = 100_000
STATES = 1_000_000
"""Compartments once each stratum is counted."""
ELEMENTS = 20_000_000
"""Of one parameter or `let`."""
WORK = 500_000_000
"""Operations in one evaluation of a stratified model's rates."""
TABLE_BYTES = 20_000_000
TABLE_CELLS = 4_000_000
EVENTS = 200_000
"""In one run, counting each time that a condition changes."""
OUTPUT_ROWS = 5_000_000
OUTPUT_CELLS = 200_000_000
SWITCHES = 200_000
"""Times in one run at which a rate jumps."""
GRID_POINTS = 10_000_000
"""Sets of values in a sweep, a sample or an ensemble."""
FREE_PARAMETERS = 40
EFFECTIVE_DRAWS = 1_000_000
"""The effective sample size that a sampler may be asked for."""
IDENTIFIED_VALUES = 400
"""Free values in the test of identifiability."""
IDENTIFIED_STATES = 5_000
IDENTIFIABILITY_WORK = 100_000_000
"""Operations on numbers in that test."""
RUNS = 1_000_000_000
THREADS = 1024
PARTICLES = 1_000_000
PARTICLE_CELLS = 50_000_000
"""Of one filter: its particles, and the numbers that they carry in all."""
FILTERS = 1_000
"""Repeats of a filter for one likelihood."""
CHAINS = 256
FORECAST_TIMES = 5_000
FORECAST_POINTS = 100_000
"""Values that are read from each run of a forecast."""
REQUEST_BYTES = 2_000_000
"""Of one request to the live page's server."""
DRAWN_ARROWS = 600
DIAGNOSTICS = 100
CONTROL_STEPS = 200_000
"""The steps of one run under a control."""
CONTROL_CELLS = 10_000_000
"""Those steps times the compartments."""
STRATEGY_CONTROLS = 8
"""Each subset of them is a problem of its own, and 8 have 255."""
