"""Fits the network to examples. Only this file needs PyTorch."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn import functional

from firmware_agent.sensing.breathing.network import LAYERS, MEMORY, QUIET_STEPS_S
from firmware_agent.sensing.radio.grid import GRID_HZ
from training.examples import PART_S, Examples
from training.labels import UNKNOWN, Column
from training.muon import Muon

# A step takes one part of the scenes of each stream.
STREAMS = 9
SCENES_A_STREAM = 3
ADAM_RATE = 3e-3
MUON_RATE = 0.02
WEIGHT_DECAY = 0.012
CARRIED_SHARE = (
    0.15  # of the scenes begin with another's memory, so that a night cannot saturate it
)
LOSS_NAMES = ("quiet", "moving", "restless", "sight", "upright", "marks")
LOSS_WEIGHTS = torch.tensor([2.0, 1.0, 0.4, 0.25, 0.15, 5.0])
BIAS_SD = 0.1  # added to each feature for a whole scene, so that none can be known by heart
REPORTS = 10

Memory = tuple[Tensor, Tensor]


class Network(nn.Module):
    """The twin of the product's. `scripts/train` checks that the two agree."""

    def __init__(self) -> None:
        super().__init__()
        self.layers = nn.ModuleDict(
            {name: nn.Linear(*shape) for name, shape in LAYERS.items() if name != "lstm"}
        )
        self.scales: dict[str, tuple[Tensor, Tensor]] = {}  # each input's mean and spread
        self.lstm = nn.LSTM(MEMORY, MEMORY, batch_first=True)
        with torch.no_grad():  # cells that remember from a second to some minutes
            keep = torch.linspace(0, 2.2, MEMORY) ** 2
            self.lstm.bias_ih_l0[: 2 * MEMORY] = torch.cat([-keep, keep])

    def standardise(self, batches: list[Examples]) -> None:
        """Note the usual size of each feature. `exported` folds that into the weights."""
        links = np.concatenate([b["links"][:, ::9][b["in_sight"][:, ::9]] for b in batches])
        mix = np.concatenate([np.concatenate(b["mix"][:, ::9]) for b in batches])
        for name, values in (("links", links), ("mix", mix)):
            tensor = torch.from_numpy(values).float()
            self.scales[name] = tensor.mean(0), tensor.std(0) + 0.05

    def forward(
        self, groups: Sequence[dict[str, Tensor]], memory: Memory | None = None
    ) -> tuple[Tensor, Memory]:
        pooled = torch.cat([self._pooled(group["links"], group["in_sight"]) for group in groups])
        mix, shape = (torch.cat([group[name] for group in groups]) for name in ("mix", "shape"))
        mix = self._standard("mix", mix)
        shape = self._relu("shape2", self._relu("shape1", shape, mix))
        merged = self._relu("merge", pooled, shape, mix)
        hidden, after = self.lstm(merged, memory)
        return self.layers["out"](self._relu("head", shape, merged, hidden)), after

    def exported(self) -> dict[str, NDArray[np.float16]]:
        pairs = {name: (layer.weight, layer.bias) for name, layer in self.layers.items()}
        lstm = self.lstm
        weight = torch.cat([lstm.weight_ih_l0, lstm.weight_hh_l0], 1)
        pairs["lstm"] = weight, lstm.bias_ih_l0 + lstm.bias_hh_l0
        for name, inputs in (("link1", "links"), ("shape1", "mix"), ("merge", "mix")):
            (weight, bias), (mean, spread) = pairs[name], self.scales[inputs]
            own = weight[:, -len(mean) :] / spread  # those inputs come last
            pairs[name] = torch.cat([weight[:, : -len(mean)], own], 1), bias - own @ mean
        return {
            name: torch.cat([weight.T, bias[None]]).detach().half().numpy()
            for name, (weight, bias) in pairs.items()
        }

    def _pooled(self, links: Tensor, in_sight: Tensor) -> Tensor:
        first = self._relu("link1", self._standard("links", links))
        embedded = self._relu("link2", first) * in_sight[..., None]
        scores = self.layers["attention"](embedded)[..., 0] - 1e4 * (1 - in_sight)
        # With the links first, the two sums run over whole rows of memory.
        attention = scores.softmax(0)[..., None]
        return torch.cat([(attention * embedded).sum(0), embedded.amax(0)], -1)

    def _standard(self, name: str, values: Tensor) -> Tensor:
        mean, spread = self.scales[name]
        return (values - mean) / spread

    def _relu(self, name: str, *inputs: Tensor) -> Tensor:
        return self.layers[name](torch.cat(inputs, -1) if len(inputs) > 1 else inputs[0]).relu()


def fitted(taught: list[Examples], checked: list[Examples], seed: int, steps: int) -> Network:
    torch.manual_seed(seed)
    torch.set_num_threads(1)  # a second gains little on so small a network
    torch.set_flush_denormal(True)
    rng = np.random.default_rng(seed)
    network = Network()
    network.standardise(taught)
    matrices = [p for p in network.parameters() if p.ndim == 2 and len(p) > 1]
    others = [p for p in network.parameters() if p.ndim < 2 or len(p) == 1]
    optimisers = [Muon(matrices, MUON_RATE, WEIGHT_DECAY), torch.optim.Adam(others, ADAM_RATE)]
    schedules = [
        torch.optim.lr_scheduler.LambdaLR(each, lambda step: _rate_share(step / steps))
        for each in optimisers
    ]
    streams = [_stream(taught, network, rng) for _ in range(STREAMS)]
    memory = 2 * (torch.zeros(1, STREAMS * SCENES_A_STREAM, MEMORY),)
    recent = []
    for step in range(1, steps + 1):
        groups, kept = zip(*map(next, streams), strict=True)
        carried = torch.cat(kept)[None, :, None]
        logits, after = network(groups, (memory[0] * carried, memory[1] * carried))
        memory = after[0].detach(), after[1].detach()
        losses = _losses(logits, torch.cat([group["labels"] for group in groups]))
        network.zero_grad()
        (losses @ LOSS_WEIGHTS).backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1.0, foreach=True)
        for each in (*optimisers, *schedules):
            each.step()
        recent.append(losses.detach())
        if step % max(steps // REPORTS, 1) == 0:
            print(f"step {step}: {_described(recent)}", flush=True)
            print(f"  on other people: {_described(_checked(network, checked))}", flush=True)
            recent = []
    return network


def _rate_share(progress: float) -> float:
    return min(progress / 0.01 + 0.01, 1.0, (1 - progress) / 0.7 + 0.005)


def logits_of(network: Network, examples: Examples) -> NDArray[Any]:
    with torch.no_grad():
        return np.asarray(network([_tensors(examples, slice(None))])[0].numpy())


def _checked(network: Network, batches: list[Examples]) -> list[Tensor]:
    return [
        _losses(torch.from_numpy(logits_of(network, batch)), torch.tensor(batch["labels"]).float())
        for batch in batches
    ]


def _described(losses: list[Tensor]) -> str:
    means = torch.stack(losses).mean(0).tolist()
    return ", ".join(f"{name} {mean:.4f}" for name, mean in zip(LOSS_NAMES, means, strict=True))


def _stream(
    batches: list[Examples], network: Network, rng: np.random.Generator
) -> Iterator[tuple[dict[str, Tensor], Tensor]]:
    """A few scenes part by part, then others. With each part, whose memory goes on into it."""
    chances = np.array([len(batch["labels"]) for batch in batches]) ** 0.8
    time_axes = {"links": 2, "in_sight": 2}
    while True:
        batch = batches[rng.choice(len(batches), p=chances / chances.sum())]
        group = _tensors(batch, rng.choice(len(batch["labels"]), SCENES_A_STREAM, replace=False))
        _turn_over(group)
        for name in ("links", "mix"):
            spread = network.scales[name][1]
            group[name] += BIAS_SD * spread * torch.randn(SCENES_A_STREAM, 1, len(spread))
        kept = (torch.rand(SCENES_A_STREAM) < CARRIED_SHARE).float()
        for parts in zip(
            *(x.split(PART_S, time_axes.get(n, 1)) for n, x in group.items()), strict=True
        ):
            yield dict(zip(group, parts, strict=True)), kept
            kept = torch.ones(SCENES_A_STREAM)


def _tensors(examples: Examples, scenes: slice | NDArray[Any]) -> dict[str, Tensor]:
    group = {name: torch.from_numpy(values[scenes]) for name, values in examples.items()}
    group["links"] = group["links"].permute(2, 0, 1, 3).contiguous()
    group["in_sight"] = group["in_sight"].permute(2, 0, 1).contiguous()
    return {name: values.float() for name, values in group.items()}


def _turn_over(group: dict[str, Tensor]) -> None:
    """Half of the scenes upside down, as the sign of phase is arbitrary."""
    flipped = torch.rand(len(group["shape"])) < 0.5
    labels = group["labels"][flipped]
    upright = labels[..., Column.UPRIGHT]
    labels[..., Column.UPRIGHT] = torch.where(upright < 0, upright, 1 - upright)
    labels[..., Column.MARKS :] = labels[..., Column.MARKS :].roll(GRID_HZ, -1)
    group["labels"][flipped] = labels
    group["shape"][flipped] *= -1


def _losses(logits: Tensor, labels: Tensor) -> Tensor:
    steps = len(QUIET_STEPS_S)
    # Soft at the edge, since the end of a breath out has no one moment.
    beyond_s = labels[..., : Column.MOVING, None] - torch.tensor(QUIET_STEPS_S).float()
    least, most = ((beyond_s + 1).clamp(0, 2) / 2).unbind(-2)
    quiet = torch.where(least == most, least, UNKNOWN)
    wanted = torch.cat([quiet, labels[..., Column.MOVING :]], -1)
    errors = functional.binary_cross_entropy_with_logits(logits, wanted.clamp(0), reduction="none")
    means = (errors * (wanted >= 0)).mean((0, 1))
    marks = means[-2 * GRID_HZ :].mean()
    return torch.cat([means[:steps].mean()[None], means[steps : -2 * GRID_HZ], marks[None]])
