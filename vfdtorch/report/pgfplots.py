"""A figure's points for pgfplots: a table for each line, and a picture that draws them."""

import re
from pathlib import Path

import numpy as np

from vfdtorch.core.files import make_folder, write_whole
from vfdtorch.report.drawing import TITLES, Points, points_of
from vfdtorch.report.series import Layout, Series
from vfdtorch.report.styles import COLOURS, DASHES
from vfdtorch.report.tex import FALLBACK, to_tex

_MARKS = ("*", "square*", "diamond*", "triangle*", "+", "x", "pentagon*", "star", "o", "square")


def write_pgfplots(folder: Path, name: str, layout: Layout, rate: str) -> None:
    """`name`.tex, and `name`_1.dat and so on."""
    make_folder(folder)
    for stale in folder.glob(f"{name}_*.dat"):
        if stale.stem.removeprefix(f"{name}_").isdigit():
            stale.unlink()
    text = [
        r"% It needs \usepackage{pgfplots}. Maths in a label may need amsmath and amssymb.",
        r"\providecommand{\vfddata}{.}% The tables' folder.",
        FALLBACK + "% For a character that pdflatex lacks.",
    ]
    count = 0
    for panel in layout.panels:
        title = ", ".join(filter(None, (panel.title, layout.shown(panel.note))))
        text += [r"\begin{tikzpicture}", rf"\begin{{axis}}[{_axis(layout, rate, title)}]"]
        for line in panel.series:
            if (points := points_of(line, layout.axis, rate)) is None:
                continue
            count += 1
            label, table = layout.shown(line.name), f"{name}_{count}.dat"
            write_whole(folder / table, _table(f"{label} {title}", points, rate))
            text += _plot(line, table, to_tex(label, layout.settings.math))
        text += [r"\end{axis}", r"\end{tikzpicture}"]
    write_whole(folder / f"{name}.tex", "\n".join(text) + "\n")


def _table(comment: str, points: Points, rate: str) -> str:
    y = points.y if rate == "goodput" else np.where(points.y > 0, points.y, np.nan)
    rows = np.stack([points.x, y, points.low, points.high], 1).tolist()
    lines = ["{:.8g} {:.8g} {:.8g} {:.8g}".format(*row) for row in rows]
    comment = re.sub(r"[{}\\]", "", comment)  # TeX matches braces even in a comment of a table.
    return "\n".join([f"# {' '.join(comment.split())}", "x y low high", *lines]) + "\n"


def _axis(layout: Layout, rate: str, title: str) -> str:
    settings, axis = layout.settings, layout.axis
    options = [
        f"xlabel={{{to_tex(layout.x_title, settings.math)}}}",
        f"ylabel={{{TITLES[rate]}}}",
        f"title={{{to_tex(title, settings.math)}}}",
        *("grid=major", "unbounded coords=jump", "legend cell align=left"),
        r"legend style={at={(0.5,-0.22)}, anchor=north, draw=none, font=\footnotesize}",
    ]
    options += ["ymode=log"] * (rate != "goodput") + ["xmode=log"] * (axis.scale == "log")
    if axis.categories:
        names = ",".join(f"{{{to_tex(x, False)}}}" for x in axis.categories)
        options += [f"xtick={{0,...,{len(axis.categories) - 1}}}", f"xticklabels={{{names}}}"]
    for letter, limits in (("x", settings.xlim), ("y", rate != "goodput" and settings.ylim)):
        for end, limit in zip(("min", "max"), limits or (), strict=False):
            if limit > 0 or axis.scale != "log":  # Matplotlib ignores such a limit too.
                options.append(f"{letter}{end}={limit:g}")
    return "\n  " + ",\n  ".join(options)


def _plot(line: Series, table: str, label: str) -> list[str]:
    red, green, blue = bytes.fromhex(COLOURS[line.position % len(COLOURS)][1:])
    look = [f"color={{rgb,255:red,{red};green,{green};blue,{blue}}}", "mark options=solid"]
    columns = "x=x, y=y"
    if line.overlay is not None:
        look += ["dotted", "mark=x"]
    else:
        dashes = enumerate(DASHES[line.position % len(DASHES)])
        pattern = " ".join(f"{'off' if i % 2 else 'on'} {x}pt" for i, x in dashes)
        look += [f"dash pattern={pattern}" if pattern else "solid"]
        look += [f"mark={_MARKS[line.position % len(_MARKS)]}", "mark size=1.5pt"]
        look += ["error bars/y dir=both", "error bars/y explicit"]
        columns += r", y error plus expr=\thisrow{high}-\thisrow{y}"
        columns += r", y error minus expr=\thisrow{y}-\thisrow{low}"
    if label.startswith("["):  # It would be read as options.
        label = "{}" + label
    return [
        rf"\addplot[{', '.join(look)}]",
        rf"  table[{columns}] {{\vfddata/{table}}};",
        rf"\addlegendentry{{{label}}}",
    ]
