"""Which column of a schedule stands for a property, or for one of its fields."""

from contextlib import suppress

from lonform.lon.declared.schedule import PropertyColumn, read_schedule
from lonform.lon.declared.site import Site
from lonform.lon.device.properties import Catalog, Property
from lonform.lon.features.properties.declarations import split_name
from lonform.lon.features.properties.settings import find_property

Columns = list[PropertyColumn]


def columns_by_node(site: Site) -> dict[str, Columns]:
    """Those of the schedule in which each node has its row."""
    columns: dict[str, Columns] = {}
    for table in site.source.tables:
        if table.separator:
            headed = list(read_schedule(table.path, None).properties.values())
        else:
            headed = [PropertyColumn(str(keys[1]), "", "") for keys in table.columns if keys[1:]]
        columns |= dict.fromkeys(table.rows, headed)
    return columns


def column_for(
    columns: Columns, catalog: Catalog, prop: Property, position: int, field: str
) -> PropertyColumn | None:
    """A heading may use any of the property's names."""
    for column in columns:
        name, inner = split_name(catalog, column.name)
        with suppress(ValueError):  # the column is for nodes of another type
            found, element = find_property(catalog, name)
            if (found, element or 0, inner) == (prop, position, field):
                return column
    return None
