def contents(folder):
    return {str(file.relative_to(folder)): file.is_file() and file.read_bytes() for file in folder.rglob("*")}


def rates(results):
    """Every cell's draws of its rate."""
    return [results.runs[name, "frequency"].values["rate"].tolist() for name in results["cells"]]
