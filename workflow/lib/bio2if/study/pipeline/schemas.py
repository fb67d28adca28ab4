"""JSON schemas of the config and of cell files, for editors. `make schema` rewrites them."""

import json

from bio2if.cells.conversion import cell_file_schema
from bio2if.files.outputs import write_text
from bio2if.study.pipeline.config import Config
from bio2if.study.pipeline.settings import workflow_root


def schema_files() -> dict[str, str]:
    """Return each schema's text by its path in the workflow."""
    config_schema = Config.model_json_schema()
    config_schema.pop("required")  # a file is one layer, and other layers may supply these keys
    files = {}
    for name, schema in (("config", config_schema), ("cell", cell_file_schema())):
        text = json.dumps(schema, indent=2, ensure_ascii=False)
        files[f"workflow/schemas/{name}.schema.json"] = text + "\n"
    return files


if __name__ == "__main__":
    for path, text in schema_files().items():
        write_text(text, workflow_root() / path)
