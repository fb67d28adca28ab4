"""JSON schemas of the config and of cell files, for editors. `make schema` rewrites them."""

import json

from bio2if.cells.conversion import cell_file_schema
from bio2if.files.outputs import write_text
from bio2if.study.pipeline.config import Config
from bio2if.study.pipeline.settings import workflow_root


def schema_files() -> dict[str, str]:
    """Return each schema's text by its path in the workflow."""
    config = Config.model_json_schema()
    config.pop("required")  # a file is one layer, and others may supply these
    schemas = {"config": config, "cell": cell_file_schema()}
    return {
        f"workflow/schemas/{name}.schema.json": json.dumps(schema, indent=2, ensure_ascii=False)
        + "\n"
        for name, schema in schemas.items()
    }


if __name__ == "__main__":
    for path, text in schema_files().items():
        write_text(text, workflow_root() / path)
