"""The subcommands, gathered."""

from typing import Annotated

import typer

from mimobeam import __version__
from mimobeam.cli import (
    calibrate,
    chain,
    detect,
    export,
    inspect,
    nodes,
    report,
    simulate,
    study,
    track,
)

WEB_PORT_UNSET = "-1"

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    *(chain.run, chain.replay, nodes.sim, nodes.dsp, nodes.monitor, nodes.steer),
    *(simulate.simulate, detect.detect, track.track),
    *(export.export, inspect.inspect, calibrate.calibrate),
    *(report.report, study.study, nodes.keys),
):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"mimobeam {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """A streaming MIMO radar with robust beamforming. Try: mimobeam run radar --web --control"""


def invoke(arguments: list[str]) -> None:
    """Run a command line. The port after `--web` is optional, which Typer cannot express."""
    following = [*arguments[1:], ""]
    spelt_out = [
        f"--web={WEB_PORT_UNSET}" if word == "--web" and not after.isdecimal() else word
        for word, after in zip(arguments, following, strict=False)
    ]
    try:
        app(spelt_out, prog_name="mimobeam")
    except SystemExit as ending:
        if ending.code == 130:
            raise KeyboardInterrupt from None
        if ending.code:
            raise
