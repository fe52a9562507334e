"""Making a failing case as small as it can be, and printing it."""

import re
from dataclasses import replace

from .checks import Fault, check


def simpler_cases(case):
    for query in case.query.simplifications():
        yield replace(case, query=query)
    for name, table in case.tables.items():
        for row in range(len(table)):
            yield replace(
                case, tables=case.tables | {name: table.filter([at != row for at in range(len(table))])}
            )


def shrunk(case, fault):
    """The simplest case that still shows a fault of this kind, and that fault."""
    while True:
        for simpler in simpler_cases(case):
            try:
                check(simpler)
            except Fault as other:
                if other.kind == fault.kind:
                    case, fault = simpler, other
                    break
        else:
            return case, fault


def report(case, fault):
    """The fault, the query, and the columns that it names."""
    words = set(re.findall(r"\w+", str(case.query)))
    lines = [str(fault), str(case.query), f"key: {case.key}"]
    for name, table in case.tables.items():
        for field in table.schema if name in words else ():
            if field.name in words:
                lines.append(f"  {name}.{field.name} {field.type}: {table[field.name].to_pylist()}")
    return "\n".join(lines)
