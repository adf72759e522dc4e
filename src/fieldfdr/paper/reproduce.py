"""Write the figures and their numbers to a folder, and say which claims hold."""

from functools import partial
from pathlib import Path

import pandas as pd

from fieldfdr import example
from fieldfdr.api.functions import fit
from fieldfdr.errors import InputError, check_count
from fieldfdr.io.output.formats import check_table_destination, write_table
from fieldfdr.paper import claims, figures
from fieldfdr.paper.examples import marginal_laws, run_examples
from fieldfdr.present import text
from fieldfdr.present.canvas import picture
from fieldfdr.present.comparison import disagreements
from fieldfdr.present.comparison_plots import draw_contrast

OTHER_DATA = "These are not the paper's data, which are not available to us."


def reproduce(folder: Path, seed: int) -> str:
    check_count("seed", seed, least=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {folder}: {error.strerror}. Name another."
        ) from None
    check_table_destination(folder / "claims.csv", ())

    laws, examples = marginal_laws(), run_examples(seed)
    models = fit(example.PATH, "rh", model=["separable", "per-time"], priors="paper", seed=seed)
    comparison = models.compare(below=50, max_null=1)
    differences = disagreements(comparison._contrast)
    one, two, three = (examples[examples["example"] == number] for number in (1, 2, 3))
    title = f"As Figure 5: rh below 50 in Models 1 (separable) and 2 (per-time). {OTHER_DATA}"
    drawings = [
        (laws, partial(figures.draw_marginals, laws=laws)),
        (one, partial(figures.draw_scales, rows=one, title="Figure 2. Example 1: space ignored")),
        (two, partial(figures.draw_scales, rows=two, title="Figure 3. Example 2: the wrong AR(2)")),
        (three, partial(figures.draw_ranges, rows=three)),
        (
            comparison.table,
            partial(draw_contrast, contrast=comparison._contrast, title=title),
        ),
    ]
    for number, (numbers, draw) in enumerate(drawings, 1):
        write_table(numbers, folder / f"figure{number}.csv")
        picture(draw, folder / f"figure{number}.png")
    write_table(differences, folder / "table1.csv")

    checked = [
        *claims.marginal_claims(laws),
        *claims.scale_claims(examples, 1),
        *claims.scale_claims(examples, 2),
        *claims.range_claims(examples),
        *claims.data_claims(differences, comparison.summary["tested"]),
    ]
    write_table(pd.DataFrame(checked), folder / "claims.csv")
    return text.join(
        *(_section(where, checked) for where in dict.fromkeys(claim.where for claim in checked)),
        text.wrap(
            f"Table 1 and Figure 5 use the shipped humidity data. {OTHER_DATA} {example.CREDIT}"
        ),
        f"Wrote Figures 1 to 5, Table 1 and their numbers to {folder}",
    )


def _section(where: str, checked: list[claims.Claim]) -> str:
    lines = [
        f"  {'agrees ' if claim.agrees else 'DIFFERS'}  paper: {claim.paper}\n"
        f"{'':11}here:  {claim.computed}"
        for claim in checked
        if claim.where == where
    ]
    return "\n".join([where, *lines])
