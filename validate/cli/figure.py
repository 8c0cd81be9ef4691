"""``nichelab figure``: list or draw the papers' figures."""

import argparse
from pathlib import Path

from theory._core.parameters import choose
from theory._core.registry import MODELS
from validate import _images
from validate.cli._output import print_json
from validate.figures import recipes


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the flags."""
    parser.epilog = "Without a NAME it lists the figures. Example: nichelab figure island fig2"
    parser.add_argument("model", nargs="?", help=f"one of: {', '.join(MODELS)}")
    parser.add_argument("name", nargs="?", help="such as fig2, or all")
    parser.add_argument("--full", action="store_true", help="the paper's size; it can take hours")
    parser.add_argument("--out", "-o", metavar="PATH", help="a file or folder (default: here)")
    parser.add_argument("--dpi", type=int, default=130, choices=range(20, 1201), metavar="N")


def run(args: argparse.Namespace) -> int:
    """List the figures, or draw one or all of a model's."""
    models = list(MODELS) if args.model is None else [args.model.replace("-", "_")]
    rows = [
        {"model": model, "name": name, "description": (recipe.__doc__ or "").partition("\n")[0]}
        for model in models
        for name, recipe in recipes(model).items()
    ]
    if args.name is None:
        if args.full or args.out is not None:
            raise ValueError("name the figure to draw: nichelab figure lists them")
        lines = [f"{row['model']:<17} {row['name']:<6} {row['description']}" for row in rows]
    else:
        choose("figure", args.name, [*(row["name"] for row in rows), "all"])
        rows = [row for row in rows if args.name in (row["name"], "all")]
        out = Path(args.out or ".")
        if args.name == "all" and not out.is_dir():
            raise ValueError(f"--out {out} is not a folder, which all the figures need")
        for row in rows:
            path = out / f"{row['model']}-{row['name']}.png" if out.is_dir() else out
            _images.check_path(path)
            _images.save(recipes(row["model"])[row["name"]](args.full), path, args.dpi)
            row["file"] = str(path)
        lines = [f"wrote {row['file']}" for row in rows]
    if args.json:
        print_json(rows)
    else:
        print("\n".join(lines))
    return 0
