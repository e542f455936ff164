"""`schema`."""

import json

from pclpv.base.errors import Exit
from pclpv.spec.keys import json_schema


def run() -> int:
    print(json.dumps(json_schema(), indent=1))
    return Exit.DONE
