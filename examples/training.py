"""Trains embeddings of airlines and airports on flights, against airports that the airline does not fly to.

usage, from the root of the project: python examples/training.py [CHECKPOINT]      (needs: pip install torch)

Stop it at any time. It goes on from the checkpoint, with just the batches that it would have had.
"""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import joindex

NEGATIVES = 5
BATCH = 512
EPOCHS = 2

AIRLINES = "SELECT carrier, row_number() OVER (ORDER BY carrier) - 1 AS airline FROM airlines"
AIRPORTS = "SELECT dest, row_number() OVER (ORDER BY dest) - 1 AS airport, count(*) AS flights FROM flights GROUP BY dest"
TABLES = f"WITH a AS ({AIRLINES}), d AS ({AIRPORTS})"
FLOWN = f"{TABLES} SELECT airline, airport FROM flights JOIN a USING (carrier) JOIN d USING (dest)"
UNSERVED = f"""{TABLES} SELECT airline, airport FROM a, d
    WHERE NOT EXISTS (FROM flights f WHERE f.carrier = a.carrier AND f.dest = d.dest) ORDER BY airline, airport"""


def indexes() -> tuple[joindex.Index, joindex.Index]:
    flown = joindex.build("flown", FLOWN, data="examples", if_stale=True)
    return flown, joindex.build(
        "unserved", UNSERVED, data="examples", weight="pow(flights, 0.75)", if_stale=True
    )


class Epoch:
    """A dataset of an airline, an airport of its own, and some others. It leaves out the first `done`, and pickles for workers."""

    def __init__(self, pairs: joindex.View, unserved: joindex.Index, number: int, done: int = 0) -> None:
        self.pairs, self.unserved = pairs.shuffled(number)[done:], unserved
        self.first_seed = number * len(pairs) + done

    def __len__(self) -> int:
        return len(self.pairs)

    def __getitems__(self, places: Sequence[int]) -> list[list[int]]:
        """Each example has a seed of its own. With one for all, an airline would always get the same negatives."""
        examples = []
        for place, (airline, airport) in zip(places, self.pairs.take(places), strict=True):
            others = self.unserved.sample(NEGATIVES, self.first_seed + place, equal=airline, weighted=True)
            examples.append([airline, airport, *(other for _, other in others)])
        return examples


def train(checkpoint: Path) -> None:
    import torch

    flown, unserved = indexes()
    pairs, held_out = flown.split([0.9, 0.1], seed=1)
    torch.manual_seed(1)
    airlines, airports = (torch.nn.Embedding(1 + max(column), 8) for column in zip(*flown, strict=True))
    model = torch.nn.ModuleList([airlines, airports])
    optimizer = torch.optim.SGD(model.parameters(), lr=1)

    def scores(examples: Any) -> Any:
        return (airlines(examples[:, :1]) * airports(examples[:, 1:])).sum(dim=2)

    seen = 0
    if checkpoint.exists():
        seen, weights = torch.load(checkpoint)
        model.load_state_dict(weights)
    while seen < EPOCHS * len(pairs):
        epoch: Any = Epoch(pairs, unserved, *divmod(seen, len(pairs)))
        for examples in torch.utils.data.DataLoader(epoch, BATCH, num_workers=2, collate_fn=torch.tensor):
            optimizer.zero_grad()
            (-scores(examples).log_softmax(dim=1)[:, 0].mean()).backward()
            optimizer.step()
            seen += len(examples)
            torch.save((seen, model.state_dict()), draft := checkpoint.with_suffix(".new"))
            draft.replace(checkpoint)
    tests = torch.tensor(Epoch(held_out, unserved, 0).__getitems__(range(len(held_out))))
    print(
        f"{(scores(tests).argmax(dim=1) == 0).float().mean():.2%} of the flights that were held out beat their negatives"
    )


if __name__ == "__main__":
    train(Path(sys.argv[1] if len(sys.argv) > 1 else "training.pt"))
