"""Analyse the paper's three case studies: ``python -m tohm_models [--figures DIR]``."""

import argparse
from pathlib import Path
from typing import Any, NamedTuple

from scipy import stats

import tohm_models as tm
from tohm_models._display.axes import pyplot
from tohm_models._display.tables import Summary, Table, format_pvalue

_ABOVE_LEGEND = 40  # points, for a title that must clear a legend


class _Case(NamedTuple):
    name: str
    label: str
    model: Any
    options: dict[str, Any]
    published: tuple[str, ...]  # the paper's row of Table 1
    method: str = "tube"
    drawn: Any = None  # the model whose fit is drawn, if it is another


def _cases() -> list[_Case]:
    shapes = tm.densities
    bump = tm.BumpMixture.from_formula(
        "energy ~ 1",
        tm.datasets.make_bump(rng=0),
        support=(1, 35),
        background=shapes.PowerLaw(),
        signal=shapes.GaussianBump(rel_width=0.1),
    )
    dark_matter = tm.datasets.make_dark_matter(rng=0)
    nonnested = tm.NonNestedMixture.from_formula(
        "energy ~ 1",
        dark_matter,
        support=(1, 100),
        null=shapes.PowerLaw(),
        alternative=shapes.DarkMatter(),
        search=(1, 100),
        reverse_search=(0.1, 5),
    )
    # The best mixture leaves the power law too few events to fit its slope, so the figure holds that.
    energy = dark_matter["energy"]
    slope = stats.truncpareto.fit(energy, fc=100, floc=0, fscale=1)[0]
    rivals = {"null": stats.pareto(slope), "alternative": shapes.DarkMatter()}
    held = tm.NonNestedMixture(energy, support=(1, 100), search=(1, 100), **rivals)
    down = tm.BreakpointLogit.from_formula(
        "cases ~ age", tm.datasets.load_down(), trials="births", break_var="age", search=(20, 44)
    )
    return [
        _Case(
            "1 bump",
            "simulated",
            bump,
            {"grid": 100, "c0": 0.1},
            ("38.326", "3.404", "2.99e-08", "2.11e-08", "5.48"),
        ),
        _Case(
            "2 detection",
            "simulated",
            nonnested,
            {"grid": 50, "c0": 0.3},
            ("21.021", "27.265", "0.000114", "2.51e-05", "4.06"),
            drawn=held,
        ),
        _Case(
            "2 exclusion",
            "simulated",
            nonnested,
            {"grid": 50, "c0": 0.3, "reverse": True, "n_sims": 99},
            ("0.606", "27.890", ">1", "0.7201", "0.58"),
            method="bootstrap",
        ),
        _Case(
            "3 Down",
            "real",
            down,
            {"grid": 50, "c0": 0.0},
            ("11.826", "31.266", "1.43e-30", "5.06e-31", "11.52"),
        ),
    ]


def _table(cases: list[_Case]) -> Summary:
    rows = []
    notes = [
        "Examples 1 and 2 are simulated from the paper's settings, because its samples are not available, "
        "so their statistics differ from its own.",
        "Example 3 uses the paper's data (Geyer 1991; Davison and Hinkley 1997). Its TOHM figure carries "
        "the Monte Carlo error of its simulated upcrossings; ours are computed.",
        "For the exclusion test the paper prints the null's estimate, not the scanned phi, and 0.58 for "
        "-0.58 sigma. Our p-value for it is the bootstrap's, since its sub-tests rest on too few events for "
        "the bound.",
    ]
    for case in cases:
        test = case.model.tohm_test(method=case.method, rng=0, **case.options)
        bonferroni = format_pvalue(test.pvalues["log_pvalue"]["bonferroni"])
        rows.append(
            [
                case.name,
                case.label,
                f"{test.statistic:.3f}",
                f"{test.theta:.3f}",
                bonferroni,
                format_pvalue(test.log_pvalue),
                f"{test.sigma:.2f}",
            ]
        )
        rows.append(["", "paper", *case.published])
    header = ["Example", "Data", "Statistic", "At", "Bonferroni", "TOHM", "Sigma"]
    return Summary(
        [Table(rows, header, "Table 1 of Algeri and van Dyk, Testing One Hypothesis Multiple Times")], notes
    )


def _draw(cases: list[_Case], folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for case in cases:
        if case.options.get("reverse"):
            continue
        model = case.model
        options: dict[str, Any] = case.options | {"rng": 0}
        sizes = {name: value for name, value in options.items() if name != "grid"}
        figures = {
            "fit": (case.drawn or model).fit().plot(),
            "process": model.tohm_test().plot(),
            "null_traces": tm.graphics.plot_null_traces(model, **sizes),
            "upcrossings": tm.graphics.plot_upcrossings(model, n_sims=100, **sizes),
            "null_tail": tm.graphics.plot_null_tail(model, n_sims=1000, **options),
            "bonferroni_ratio": tm.graphics.plot_bonferroni_ratio(model, **sizes),
        }
        for name, figure in figures.items():
            figure.axes[0].set_title(
                f"Example {case.name[0]} ({case.label} data)",
                fontsize="medium",
                pad=_ABOVE_LEGEND if name == "bonferroni_ratio" else None,
            )
            figure.savefig(folder / f"example{case.name[0]}_{name}.png", dpi=200)
            pyplot().close(figure)


def main(arguments: list[str] | None = None) -> None:
    """Print the paper's Table 1, and draw its figures if asked."""
    parser = argparse.ArgumentParser(
        prog="python -m tohm_models", description="Analyse the paper's three case studies."
    )
    parser.add_argument("--figures", metavar="DIR", type=Path, help="also draw the paper's figures into DIR")
    folder = parser.parse_args(arguments).figures
    cases = _cases()
    print(_table(cases))
    if folder is not None:
        try:
            pyplot().switch_backend("agg")
            _draw(cases, folder)
        except (ImportError, OSError) as error:
            parser.exit(1, f"No figures were drawn. {error}\n")
        print(f"The figures are in {folder}.")


if __name__ == "__main__":
    main()
