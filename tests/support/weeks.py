"""A manager's weekly job in the pages, for the cohort `calls`."""

import io

import polars as pl
from pages import follow, press

PATH = "/v1/cohorts/calls"
WORDS = {"arm": "patient", "activation": "call", "step": "week"}


def sheet(header="arm,state,Phone", arms=range(12)):
    return "\n".join([header, *(f"a{arm},{'lapsed' if arm < 3 else 'engaged'},555-01{arm:02}" for arm in arms)])


def upload(api, file=None):
    return press(api, api.get("/step?cohort=calls"), "See the list", file=file or sheet())


def confirm(api, file=None):
    return press(api, upload(api, file), "Confirm the list")


def cells_of(download):
    """Each as the text that a spreadsheet program would show."""
    if download.content.startswith(b"PK"):
        return pl.read_excel(io.BytesIO(download.content), infer_schema_length=0, drop_empty_cols=False)
    return pl.read_csv(download.content, infer_schema=False)


def blank(api, label="as CSV"):
    return cells_of(follow(api, api.get("/step?cohort=calls"), label))


def filled(rows, state="lapsed"):
    return rows.with_columns(state=pl.lit(state)).write_csv()


def exported(api, step):
    """By arm."""
    rows = pl.read_parquet(api.get(f"{PATH}/trace?format=parquet").content).filter(pl.col("step") == step)
    return {row["arm"]: row for row in rows.cast({pl.Boolean: pl.Int8}).cast(pl.String).rows(named=True)}


def arm_page(api, arm):
    return api.get("/arm", params={"cohort": "calls", "arm": arm})
