"""Make the bundled tables again from their sources, which the book's data page names.

python -m mortkit.datasets.extract FOLDER_OF_LIFE_TABLES M.dk.rda OUTPUT_FOLDER
"""

import sys
from pathlib import Path

import pandas as pd
import rdata


def extract(life_tables: Path, danish_file: Path, output: Path) -> None:
    """Write usa.csv.xz and denmark.csv.xz."""
    tables = [
        pd.read_csv(life_tables / f"{letter}ltper_1x1.txt", sep=r"\s+", skiprows=2)
        .filter(["Year", "Age", "mx", "qx", "lx"])
        .rename(columns=str.lower)
        .assign(population=population)
        for letter, population in (("b", "total"), ("f", "female"), ("m", "male"))
    ]
    pd.concat(tables).to_csv(output / "usa.csv.xz", index=False)

    rows = rdata.read_rda(danish_file)["M.dk"].sort_values(
        ["sex", "P", "A"], ascending=[False, True, True]
    )
    columns = {
        "population": rows["sex"].map({1: "male", 2: "female"}),
        "year": rows["P"].astype(int),
        "age": rows["A"].astype(int).astype(str).replace("99", "99+"),
        "deaths": rows["D"].astype(int),
        "exposure": rows["Y"].round(6),
    }
    pd.DataFrame(columns).to_csv(output / "denmark.csv.xz", index=False)


if __name__ == "__main__":
    extract(*map(Path, sys.argv[1:]))
