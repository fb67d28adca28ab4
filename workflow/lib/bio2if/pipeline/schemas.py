"""JSON schemas of the config and of cell files, for editors. `make schema` rewrites them."""

import json
from typing import Any

from bio2if.cells.cell import Cell
from bio2if.cells.conversion import FileUnits
from bio2if.files.outputs import write_text
from bio2if.pipeline.config import Config
from bio2if.pipeline.settings import workflow_root


def _cell_file() -> dict[str, Any]:
    """Return the schema of a cell as a file has it, which `written_cell` turns into a `Cell`."""
    schema = Cell.model_json_schema()
    keys, parts = schema["properties"], schema["$defs"]
    quantity = {"type": ["number", "string"], "description": "A number, with or without its unit."}
    del keys["parameter_factors"]
    keys |= dict.fromkeys(("capacitance", "area", "initial_voltage", "spike_threshold"), quantity)
    keys["parameters"]["additionalProperties"] = quantity
    keys["units"] = {"anyOf": [{"const": "SI"}, FileUnits.model_json_schema()]}
    parts["Pool"]["properties"] |= dict.fromkeys(("initial", "minimum"), quantity)
    parts["Channel"]["properties"]["states"] = keys["pools"] | {"title": "States"}
    return schema


def schema_files() -> dict[str, str]:
    """Return each schema's text by its path in the workflow."""
    config = Config.model_json_schema()
    config.pop("required")  # a file is one layer, and others may supply these
    schemas = {"config": config, "cell": _cell_file()}
    return {
        f"workflow/schemas/{name}.schema.json": json.dumps(schema, indent=2, ensure_ascii=False)
        + "\n"
        for name, schema in schemas.items()
    }


if __name__ == "__main__":
    for path, text in schema_files().items():
        write_text(text, workflow_root() / path)
