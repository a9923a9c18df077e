"""`steering simulate`: a command for each scenario, made from the scenario's fields."""

import inspect
import os
import signal
import sys
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.progress import Progress

from controller.allocation.policies import POLICIES
from controller.simulation.comparison import Comparison, compare
from controller.simulation.scenario import Metric, Scenario
from controller.simulation.scenarios import SCENARIOS
from steering.cli.options import JsonOption
from steering.cli.output import console, print_json, table
from steering.model.errors import SteeringError
from steering.processes.garbage_collection import collect_seldom

PLOT_FORMATS = (".png", ".svg", ".pdf")

simulate = typer.Typer(
    help="Compare policies in a simulation that runs the production code.",
    no_args_is_help=True,
    subcommand_metavar="SCENARIO [OPTIONS]",
)


def _command(name: str, kind: type[Scenario]) -> Callable[..., None]:
    has_weights = not POLICIES.keys().isdisjoint(kind.policies)
    policy_option = typer.Option(
        metavar="NAME",
        show_default=", ".join(kind.policies),
        help="A policy to compare. Repeatable."
        + (" Weights may follow, as in `greedy:balance=2`." if has_weights else ""),
    )

    def command(
        *,
        policy: Annotated[list[str] | None, policy_option] = None,
        seed: Annotated[int, typer.Option(min=0, help="The first seed.")] = 1,
        seeds: Annotated[int, typer.Option(min=1, max=100_000, help="How many seeds to run.")] = kind.seeds,
        json: JsonOption = False,
        plot: Annotated[
            Path | None, typer.Option(metavar="FILE", help="Also draw the results: PNG, SVG or PDF.")
        ] = None,
        **fields: Any,
    ) -> None:
        draw = _plotter(plot) if plot else None
        collect_seldom()
        handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            comparison = _run(name, kind(**fields), policy or list(kind.policies), range(seed, seed + seeds))
        except KeyboardInterrupt:
            print("Stopped before the end; no results.", file=sys.stderr)
            return
        finally:
            signal.signal(signal.SIGTERM, handler)
        if json:
            print_json(comparison.to_json())
        else:
            _print_table(comparison)
        if draw:
            draw(comparison)

    # Typer reads the options off the signature: the scenario's own, then the common ones.
    own = [p.replace(kind=p.KEYWORD_ONLY) for p in inspect.signature(kind).parameters.values()]
    *common, _ = inspect.signature(command).parameters.values()
    command.__signature__ = inspect.Signature([*own, *common])  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in [*own, *common]}
    return command


def _run(name: str, scenario: Scenario, policies: list[str], seeds: range) -> Comparison:
    errors = Console(stderr=True)
    with Progress(console=errors, transient=True, disable=not errors.is_terminal) as bar:
        task = bar.add_task(name, total=1.0)
        return compare(name, scenario, policies, seeds, lambda done: bar.update(task, completed=done))


def _plotter(path: Path) -> Callable[[Comparison], None]:
    """Checks all that it can before the simulation, which may take minutes."""
    if path.suffix.lower() not in PLOT_FORMATS:
        raise SteeringError(f"--plot {path}: the name must end in one of {', '.join(PLOT_FORMATS)}")
    if not os.access(path.parent, os.W_OK):
        raise SteeringError(f"--plot {path}: the folder {path.parent} does not exist, or cannot be written")
    try:
        from controller.simulation.plots import save_plot
    except ImportError:
        raise SteeringError(
            "--plot needs matplotlib: install steering with its `plot` extra, or run `pip install matplotlib`"
        ) from None

    def draw(comparison: Comparison) -> None:
        try:
            save_plot(comparison, path)
        except OSError as error:
            raise SteeringError(f"--plot {path}: {error.strerror}") from None

    return draw


def _print_table(comparison: Comparison) -> None:
    scenario, seeds = comparison.scenario, comparison.seeds
    words = [scenario.axis, "Policy"] if scenario.axis else ["Policy"]
    # Headings of about the same width as their figures keep the table narrow.
    headings = [textwrap.fill(metric.heading, 10, break_long_words=False) for metric in comparison.metrics]
    result = table(*words, *headings, left=len(words))
    several = len({row.policy for row in comparison.rows}) > 1
    for row, following in zip(comparison.rows, [*comparison.rows[1:], comparison.rows[-1]], strict=True):
        case = row.case if isinstance(row.case, str) else f"{row.case:g}"
        figures = [spread_text(metric, *row.spread(metric) or (None, None)) for metric in comparison.metrics]
        ends_case = several and following.case != row.case
        result.add_row(*[case, row.policy][-len(words) :], *figures, end_section=ends_case)
    for note in scenario.notes():
        console.print(note)
    # Print at full width even on a narrow terminal, since wrapped figures are unreadable.
    width = console.measure(result, options=console.options.update_width(1000)).maximum
    Console(width=width, markup=False, emoji=False, highlight=False).print(result)
    if len(seeds) > 1:
        console.print(f"\nMean ± standard deviation over seeds {seeds[0]} to {seeds[-1]}.")


def spread_text(metric: Metric, mean: float | None, sd: float | None) -> str:
    if mean is None:
        return "-"
    scale = 100 if metric.kind == "share" else 1
    digits = 2 if abs(mean * scale) < 1 else 1
    return " ±".join(f"{value * scale:z,.{digits}f}" for value in (mean, sd) if value is not None)


for _name, _kind in SCENARIOS.items():
    simulate.command(_name, help=inspect.getdoc(_kind))(_command(_name, _kind))
