"""Publishing small sets of text files, and reading them back as a user sees them."""

from riskmap.outputs.output_folder import STATE, FileSet, OutputFolder

RESULTS = FileSet("results", "summary.json", "basis", leads=True)


def publish(path, contents, files=RESULTS, inputs=()):
    """Publish a set, given as the text of each file by its name."""
    with OutputFolder(path, files, inputs).locked() as folder:
        for name, text in contents.items():
            (folder.staging / name).parent.mkdir(exist_ok=True)
            (folder.staging / name).write_text(text)
        return folder.publish()


def visible(path):
    """Give the text of each file outside riskmap's own bookkeeping, by its name."""
    files = (file for file in path.rglob("*") if file.is_file() and STATE not in file.parts)
    return {file.relative_to(path).as_posix(): file.read_text() for file in files}
