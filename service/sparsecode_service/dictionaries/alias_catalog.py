from dataclasses import dataclass


@dataclass(frozen=True)
class Alias:
    name: str
    dictionary: str


@dataclass(frozen=True)
class AliasList:
    aliases: list[Alias]
