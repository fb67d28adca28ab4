from bio2if.simulation.current_files import read_current


def read(tmp_path, text, encoding="utf-8", **options):
    """Save a table, and read it as a current for a cell of 1000 µm²."""
    (tmp_path / "i.csv").write_bytes(text.encode(encoding))
    return read_current(tmp_path / "i.csv", **{"area": 1000.0, **options})
