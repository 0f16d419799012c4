"""The `evaclib` command: its arguments and its exit status."""

import argparse
import io
import os
import sys
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path

import evaclib
from evaclib.project import commands


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number of at least 1, not {text!r}")
    return int(text)


def _seconds(text: str) -> float:
    if not float(text) >= 0:
        raise argparse.ArgumentTypeError(f"must be at least 0, not {text!r}")
    return float(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="evaclib", description="Learn, rerun and question pedestrian-evacuation research."
    )
    parser.add_argument("--version", action="version", version=f"evaclib {evaclib.__version__}")
    debug = "show the traceback of an error"
    parser.add_argument("--debug", action="store_true", help=debug)
    group = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(
        name: str,
        action: Callable[[argparse.Namespace], int],
        summary: str,
        *,
        studies: bool = False,
    ) -> argparse.ArgumentParser:
        sub = group.add_parser(name, help=summary, description=summary)
        sub.set_defaults(action=action)
        sub.add_argument("--debug", action="store_true", default=argparse.SUPPRESS, help=debug)
        if studies:
            sub.add_argument("studies", nargs="*", metavar="STUDY", help="number or name (all)")
        return sub

    lab = command("lab", commands.lab, "open the notebooks in JupyterLab")
    summary = "open the sliders, or save them as one page"
    explore = command("explore", commands.explore, summary, studies=True)
    explore.add_argument("--html", type=Path, metavar="FILE", help="write a self-contained page")
    for server, port in ((lab, 8888), (explore, 8866)):
        server.add_argument("--port", type=_count, default=port, help=f"first to try ({port})")
        server.add_argument("--no-browser", action="store_true", help="only print the address")

    summary = "recompute a part of every published sweep, compare, and write the report"
    reproduce = command("reproduce", commands.reproduce, summary, studies=True)
    reproduce.add_argument("--seconds", type=_seconds, default=0.3, help="for each sweep (0.3)")
    reproduce.add_argument("--out", type=Path, metavar="DIR", help="output folder (output)")

    run = command("run", commands.run, "execute studies, reusing stored runs", studies=True)
    run.add_argument("--quick", action="store_true", help="few runs, on a coarse grid")
    run.add_argument(
        "--verdicts", action="store_true", help="run only what the paper's claims need"
    )
    run.add_argument("--fresh", action="store_true", help="reuse nothing")
    run.add_argument(
        "-p",
        "--parameter",
        dest="parameters",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
        help="set a parameter; `evaclib list STUDY` shows them; write a list as 1,2,3",
    )
    run.add_argument("--out", type=Path, metavar="DIR", help="output folder (output)")
    where = run.add_mutually_exclusive_group()
    where.add_argument("--workers", type=_count, metavar="N", help="threads (one a core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run sweeps on a dask cluster")
    run.add_argument(
        "--publish", action="store_true", help="replace the study's notebook, data and figures"
    )

    command(
        "list", commands.list_studies, "show the studies, or the parameters of some", studies=True
    )

    verify = command("verify", commands.verify, "recompute a sample of stored runs and compare")
    verify.add_argument(
        "targets", nargs="*", metavar="TARGET", help="study, file or folder (data/results)"
    )
    verify.add_argument("--sample", type=_count, default=3, metavar="N", help="runs a file (3)")
    verify.add_argument("--cheap", action="store_true", help="choose among the shortest runs")
    verify.add_argument("--seed", type=int, metavar="N", help="fix the sample (new every time)")

    figures = command(
        "figures", commands.figures, "redraw figures from stored results", studies=True
    )
    kinds = ["pdf", "svg", "png", "tex"]
    figures.add_argument("--format", nargs="+", choices=kinds, help="tex is a table (pdf svg png)")
    figures.add_argument("--style", metavar="FILE", help="a matplotlib style, such as for fonts")
    figures.add_argument("--width", type=float, metavar="MM", help="width in millimetres")
    figures.add_argument(
        "--no-titles", action="store_true", help="move the panels' titles into the caption"
    )
    figures.add_argument("--out", type=Path, metavar="DIR", help="folder (output/figures)")

    report = command(
        "report", commands.report, "write the scorecard and all studies as one HTML page"
    )
    report.add_argument("--out", type=Path, metavar="FILE", help="page (output/report.html)")
    for reader in (figures, report, explore):
        reader.add_argument(
            "--from", dest="source", type=Path, metavar="DIR", help="output folder of a run"
        )

    init = command("init", commands.init, "lay out the notebooks and stored results for JupyterLab")
    init.add_argument("folder", type=Path, metavar="DIR")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # on Windows a pipe may not encode "m²"
            stream.reconfigure(errors="replace")
    arguments = _parser().parse_args(argv)
    try:
        return int(arguments.action(arguments))
    except KeyboardInterrupt:
        print("evaclib: interrupted. Finished runs are stored.", file=sys.stderr)
        return 130
    except BrokenPipeError:  # as in `evaclib list | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ValueError, OSError) as error:
        if arguments.debug:
            traceback.print_exc()
        print(f"evaclib: error: {error}", file=sys.stderr)
        return 1


if __name__ == "__main__":
    sys.exit(main())
