"""Fits the network to the examples."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn import functional

from firmware_agent.sensing.breathing import model
from firmware_agent.sensing.breathing.features import SIGNED_ROWS, Source
from training.examples import SEEN_ROW, STILL, Example

BATCH, PEAK_LEARNING_RATE, WEIGHT_DECAY = 64, 5e-3, 0.1
SIZE_SPREAD = 0.1  # jitter on the one feature that gives an absolute size
USUAL_SPREAD, SIZE_ROWS = 0.05, slice(3, 8)  # and on those that are relative to the usual one
PACE_SPREAD = 0.15
STILL_WEIGHT = 1.5  # a missed pause is worse than a false alarm
MARK_WEIGHT, SIDE_WEIGHT = 1.5, 0.1
FAINT_SIZE, FAINT_SHARE, FAINT_REPEATS = -0.4, 0.25, 3  # under 45 % of the usual, for 10 s
REPORTS = 10
# Short numbers are faster on a processor that has them, and many times slower on any other.
HAS_BFLOAT16 = any(has for name, has in torch.cpu.get_capabilities().items() if "bf16" in name)


@dataclass(frozen=True)
class Data:
    taught: Example
    checked: Example


class Network(nn.Module):
    """The product's `forward`, on layers that can learn."""

    def __init__(self) -> None:
        super().__init__()
        self.layers = nn.ModuleDict(
            {
                name: nn.Conv2d(inputs, outputs, (1, taps))
                for name, (taps, inputs, outputs) in model.layer_shapes().items()
            }
        )

    def forward(self, rows: Tensor, context: Tensor) -> Tensor:
        return model.forward(self._layer, torch.relu, rows, context[:, None])

    def _layer(self, name: str, x: Tensor, reach: int) -> Tensor:
        layer = self.layers[name]
        if layer.weight.shape[-1] == 1:
            return functional.linear(x, layer.weight[:, :, 0, 0], layer.bias)
        # Seen as an image with its channels last, it needs no copy.
        image = x[:, None].permute(0, 3, 1, 2)
        result = functional.conv2d(image, layer.weight, layer.bias, 1, (0, reach), (1, reach))
        return result.permute(0, 2, 3, 1)[:, 0]

    def load(self, matrices: Mapping[str, NDArray[Any]]) -> None:
        for name, layer in self.layers.items():
            matrix = torch.from_numpy(matrices[name]).float()
            taps = matrix[:-1].reshape(layer.weight.shape[-1], -1, matrix.shape[1])
            layer.load_state_dict({"weight": taps.permute(2, 1, 0)[:, :, None], "bias": matrix[-1]})

    def matrices(self) -> dict[str, NDArray[Any]]:
        return {
            name: torch.vstack([layer.weight[:, :, 0].permute(2, 1, 0).flatten(0, 1), layer.bias])
            .detach()
            .numpy()
            .astype(np.float16)
            for name, layer in self.layers.items()
        }


def weights(
    data: Data, seed: int, steps: int, start: Mapping[str, NDArray[Any]] | None = None
) -> dict[str, NDArray[Any]]:
    """Going on from a `start`, it takes smaller steps and dwells on the faint stretches."""
    torch.manual_seed(seed)
    network = Network()
    if start:
        network.load(start)
    for step in train(network, data, seed, steps, refining=bool(start)):
        if step % (steps // REPORTS) == 0:
            print(f"step {step}: {describe(checked_losses(network, data))}", flush=True)
    return network.matrices()


def train(
    network: nn.Module, data: Data, seed: int, steps: int, refining: bool = False
) -> Iterator[int]:
    torch.set_num_threads(1)  # a second gains almost nothing on layers this small
    rng, rows = np.random.default_rng(seed), data.taught["rows"]
    # Chosen by the input alone, so that the odds of each label stay true.
    faint = (rows[:, :, SIZE_ROWS.start] < FAINT_SIZE).mean(axis=1) > FAINT_SHARE
    drawn = np.repeat(np.arange(len(rows)), np.where(faint & refining, FAINT_REPEATS, 1))
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=WEIGHT_DECAY, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, PEAK_LEARNING_RATE / (1 + refining), total_steps=steps, pct_start=0.05
    )
    for step in range(1, steps + 1):
        batch = _batch(data.taught, drawn[rng.integers(len(drawn), size=BATCH)])
        states, marks, sides = _losses(network, *_varied(*batch))
        optimiser.zero_grad()
        (states + MARK_WEIGHT * marks + SIDE_WEIGHT * sides).backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1.0, foreach=True)
        optimiser.step()
        schedule.step()
        yield step


def checked_losses(network: nn.Module, data: Data) -> list[float]:
    every = np.arange(len(data.checked["rows"]))
    with torch.no_grad():
        parts = [
            _losses(network, *_batch(data.checked, part)) for part in np.array_split(every, 40)
        ]
    return list(torch.tensor(parts).mean(dim=0).tolist())


def describe(losses: list[float]) -> str:
    return "states {:.4f}, breaths {:.4f}, sign and fidgets {:.4f}".format(*losses)


def _batch(examples: Example, which: NDArray[Any]) -> tuple[Tensor, Tensor, Tensor]:
    rows, context, targets = (
        torch.from_numpy(examples[name][which]).float() for name in ("rows", "context", "targets")
    )
    return rows, context, targets


def _varied(rows: Tensor, context: Tensor, targets: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Half of the windows turned upside down, as the sign of phase is arbitrary."""
    half = len(rows) // 2
    rows[:half, :, :SIGNED_ROWS] *= -1
    targets[:half, :, 1:3] = targets[:half, :, 1:3].flip(-1)
    targets[:half, :, 4] *= -1
    context[:, len(Source)] += SIZE_SPREAD * torch.randn(len(rows))
    rows[:, :, SIZE_ROWS] += (
        USUAL_SPREAD * torch.randn(len(rows), 1, 1) * rows[:, :, SEEN_ROW, None]
    )
    return _stretched(rows, context, targets)


def _stretched(rows: Tensor, context: Tensor, targets: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """A little quicker or slower, with the present left where it is."""
    last = rows.shape[1] - 1
    pace = torch.exp(PACE_SPREAD * (2 * torch.rand(len(rows), 1) - 1))
    place = (last - pace * torch.arange(last, -1, -1)).abs()
    window, before = torch.arange(len(rows))[:, None], place.long().clamp(max=last - 1)
    rows = torch.lerp(rows[window, before], rows[window, before + 1], (place - before)[..., None])
    return rows, context, targets[window, place.round().long()]


def _losses(
    network: nn.Module, rows: Tensor, context: Tensor, targets: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    with torch.autocast("cpu", torch.bfloat16, enabled=HAS_BFLOAT16):
        logits = network(rows, context)
    logits, targets = (each.float().permute(2, 0, 1).contiguous() for each in (logits, targets))
    states, _, _, marked, upright, restless = targets
    right = states.long() >> torch.arange(model.STATES)[:, None, None] & 1
    chance = (logits[: model.STATES].softmax(0) * right).sum(0)
    state_loss = -(chance + 1e-6).log() * torch.where(states == STILL, STILL_WEIGHT, 1.0)
    wanted = torch.cat([targets[1:3], (upright > 0).float()[None], restless[None]])
    top, bottom, sign, fidget = functional.binary_cross_entropy_with_logits(
        logits[model.STATES :], wanted, reduction="none"
    )
    # The top of a breath in is sharp, while the rest after a breath out has no one moment.
    marks = marked * (top * (1 + 0.6 * upright) + bottom * (1 - 0.6 * upright)) / 2
    return state_loss.mean(), marks.mean(), (sign * upright.abs() + 2 * fidget).mean()
