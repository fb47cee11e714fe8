import json
import re
from pathlib import Path

from pydantic_core import to_jsonable_python

from riskmap import limits
from riskmap.config.document import dotted
from riskmap.config.keys import FIELDS, section_of

DOCS = Path(__file__).parents[2] / "docs"


def reference_rows():
    for keys, field in FIELDS.items():
        if section_of(field):
            continue
        if field.is_required():
            default = "required"
        elif (value := field.get_default(call_default_factory=True)) in (None, [], {}):
            default = ""
        else:
            default = "`" + json.dumps(to_jsonable_python(value)).replace('"', "") + "`"
        yield f"| `{dotted(keys)}` | {default} | {field.description} |"


def test_the_reference_has_every_key_with_its_default_and_meaning_and_no_other():
    keys_part = (DOCS / "config.md").read_text(encoding="utf-8").partition("\n## Keys")[2]
    assert set(re.findall(r"^\| `.*", keys_part, re.MULTILINE)) == set(reference_rows())


def test_every_limit_is_stated():
    page = (DOCS / "unattended.md").read_text(encoding="utf-8").partition("\n## The largest jobs")[2]
    numbers = [value for name, value in vars(limits).items() if name.isupper()]
    assert [number for number in numbers if not re.search(rf"\b{number:,}\b(?!,\d)", page)] == []
