"""`schema`."""

import json

from pclpv.base.errors import Exit


def run() -> int:
    from pclpv.spec.keys import json_schema  # imports SymPy, which `init` does without

    print(json.dumps(json_schema(), indent=1))
    return Exit.DONE
