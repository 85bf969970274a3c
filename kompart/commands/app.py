"""The application on which the commands register."""

from cyclopts import App, Parameter

import kompart

app = App(
    name="kompart",
    version=kompart.__version__,
    help="Compartmental epidemic models: one short file gives the diagram, R0 and simulations.",
    help_format="plaintext",
    default_parameter=Parameter(negative=(), show_default=False),
)
