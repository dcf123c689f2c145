"""Reads KiCad's files without KiCad. They are nested lists, each led by its name."""

import re
from pathlib import Path
from typing import Any

_TOKEN = re.compile(r'[()]|"(?:[^"\\]|\\.)*"|[^\s()]+')


class Node(list[Any]):
    def all(self, name: str) -> list["Node"]:
        return [each for each in self if isinstance(each, Node) and each[0] == name]

    def value(self, name: str) -> str:
        [found] = self.all(name)
        return str(found[1])


def read(path: Path) -> Node:
    unclosed = [Node()]
    for token in _TOKEN.findall(path.read_text(encoding="utf-8")):
        if token == "(":
            unclosed.append(Node())
        elif token == ")":
            closed = unclosed.pop()
            unclosed[-1].append(closed)
        else:
            unclosed[-1].append(token.strip('"'))
    whole: Node = unclosed[0][0]
    return whole
