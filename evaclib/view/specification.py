"""The specification curve: one claim's effect in every reconstruction, above the choices made."""

import textwrap

import numpy as np

from evaclib.analysis.reconstructions import Support
from evaclib.view import style
from evaclib.view.export import show
from evaclib.view.study import Study

_LOOKS = {
    "agree": {"color": style.COLORS[0], "marker": "o"},
    "undecided": {"color": "#888888", "marker": "s", "markerfacecolor": "white"},
    "untestable": {"color": "#555555", "marker": "d", "markerfacecolor": "white"},
    "disagree": {"color": style.MARK, "marker": "x"},
}
_CURVE, _ROW = 42, 2.9  # heights, mm


def specification_curve(
    study: Study,
    name: str,
    support: Support | None,
    *,
    caption: str,
    ylabel: str | None = None,
    linear_within: float | None = None,
) -> None:
    """Display and save a claim's effect in each reconstruction, in order of size.

    The effect is that of the check which holds least often. Below it, a mark shows the level that
    each choice had. The choice that decides the claim, if one does, is in bold type.

    Args:
        support: A claim's `support`. If it is None, a sentence says that nothing was run.
        caption: Names the model and the claim. How to read the figure is added to it.
        ylabel: By default the check's label and units.
        linear_within: For effects of very different sizes: the axis is logarithmic beyond this.
    """
    if support is None:
        study.say("The other reconstructions were not run, so there is no figure of them.")
        return
    place = support.weakest
    checks = [each[place] for each in support.checks]
    bounds = {side: [getattr(each, side) for each in checks] for side in ("above", "below")}
    table = support.table
    choices = support.choices.levels
    drawn = table.iloc[:, : len(choices)].set_axis([*choices], axis=1)
    table = table.rename(columns={side: f"{side} (choice)" for side in bounds}).assign(**bounds)
    # Two bounds give no effect, so such a reconstruction has its levels drawn and no more.
    table["value"] = table.value.mask(np.isinf(table.low) & np.isinf(table.high))
    table = table.sort_values("value", kind="stable")
    drawn, table = drawn.loc[table.index].reset_index(drop=True), table.reset_index(drop=True)
    check = checks[0]
    rows = sum(len(labels) + 1 for labels in choices.values())
    figure, spare = style.panels(width=150)
    spare.remove()
    figure.set_figheight((_CURVE + _ROW * rows + 18) / style.MM_PER_INCH)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[_CURVE, _ROW * rows])
    ticks: dict[int, str] = {}
    heights = drawn.copy()
    for choice, labels in choices.items():
        start = max(ticks, default=-1) + 2
        weight = "bold" if choice == support.decided_by else "normal"
        bottom.axhspan(start - 1.5, start - 0.5, color="#eeeeee", linewidth=0)
        bottom.text(0.6, start - 0.95, choice, size="small", va="center", weight=weight)
        ticks |= dict(enumerate(labels, start))
        heights[choice] = [start + [*labels].index(label) for label in drawn[choice]]
    for outcome, look in _LOOKS.items():
        part = table[table.outcome == outcome]
        if part.empty and outcome == "untestable":
            continue
        places = part.index + 1
        label = f"{outcome.replace('untestable', 'not testable')} ({len(part)})"
        low, high = (end.mask(np.isinf(end), part.value) for end in (part.low, part.high))
        top.vlines(places, low, high, color=look["color"], linewidth=0.8)
        for end, arrow, shift in ((part.high, "↑", 5), (part.low, "↓", -5)):
            for index, value in part.value[np.isinf(end)].dropna().items():
                top.annotate(
                    arrow,
                    (index + 1, value),
                    (0, shift),
                    textcoords="offset points",
                    ha="center",
                    va="center",
                )
        top.plot(places, part.value, linestyle="", label=label, **look)
        marks = np.repeat(places, len(choices)), heights.loc[part.index].to_numpy().ravel()
        bottom.plot(*marks, linestyle="", markersize=3, **look)
    for side in (side for side in bounds if table[side].notna().any()):
        # A bound can be an open choice too, so each reconstruction gets its own.
        bound = top.stairs(table[side], np.arange(len(table) + 1) + 0.5, baseline=None)
        bound.set(edgecolor=style.INK, linewidth=0.6, linestyle="--", label="claim's bound")
    if linear_within:
        top.set_yscale("symlog", linthresh=linear_within)
        top.autoscale(axis="y")  # so that the margins are those of the new scale
        top.yaxis.set_major_formatter("{x:g}")
    ylabel = ylabel or (f"{check.label} ({check.units})" if check.units else check.label)
    top.set_ylabel(textwrap.fill(ylabel, 26))
    bottom.set_yticks([*ticks], [*ticks.values()])
    bottom.tick_params(length=0)
    bottom.set(xlim=(0.3, len(table) + 0.7), ylim=(rows - 0.4, -0.5), xticks=[])
    bottom.set_xlabel("Reconstructions, in order of effect")
    style.legend(figure)
    guide = (
        "Each column is one reconstruction: its effect and confidence interval above, and the "
        "level of each open choice below."
    )
    if np.isinf(table[["low", "high"]]).any(axis=None):
        guide += (
            " Some runs were cut off: an arrow points to where the true effect lies, and a column "
            "has no effect if even that is unknown."
        )
    if support.thresholds:
        guide += " One that meets a milder reading of the claim counts as undecided."
    if len(support.checks[0]) > 1:
        guide += " The claim has several checks. One is drawn, but the colour judges them all."
    show(study, name, figure, caption=f"{caption} {guide} {support}", data=table)
