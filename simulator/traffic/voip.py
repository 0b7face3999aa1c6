"""Voice by the NGMN evaluation method: a talker who is silent half the time, in steps of 20 ms."""

import math

import numpy as np

from allocators.backend import Floats
from simulator.settings.traffic import Traffic
from simulator.traffic.source import TrafficContext
from simulator.traffic.timed import TimedModel

STEP_S = 0.02
SWITCH_PROBABILITY = 0.01  # in each step, from talking to silent and back
VOICE_BYTES, SILENCE_BYTES = 40, 15
STEPS_PER_SILENCE_PACKET = 8


class Voip(TimedModel):
    def __init__(self, traffic: Traffic, context: TrafficContext) -> None:
        super().__init__(traffic, context)
        rng, users = context.rng, context.users
        self._phase, self._talking = rng.random(users), rng.random(users) < 0.5
        self._silence_phase = rng.integers(STEPS_PER_SILENCE_PACKET, size=users)

    def rounds_before(self, end_s: float) -> int:
        return math.ceil(end_s / STEP_S)

    def draw(self, rounds: Floats) -> tuple[Floats, Floats]:
        switches = self.context.rng.random((len(rounds), self.context.users)) < SWITCH_PROBABILITY
        talking = self._talking ^ np.logical_xor.accumulate(switches, axis=0)
        self._talking = talking[-1]
        silence_due = (rounds + self._silence_phase) % STEPS_PER_SILENCE_PACKET == 0
        return (rounds + self._phase) * STEP_S, np.where(talking, VOICE_BYTES, SILENCE_BYTES * silence_due)
