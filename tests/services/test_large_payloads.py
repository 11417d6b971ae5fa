import base64
import gzip
import json
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from swingwatch.loading.lookup import load_grid
from swingwatch.messages.alarms import Alarm
from swingwatch.messages.codec import encode
from swingwatch.messages.feed import Run
from swingwatch.messages.verdicts import GridModel
from swingwatch.mqtt.inbox import Inbox
from swingwatch.mqtt.link import Link
from swingwatch.mqtt.parts import split
from swingwatch.mqtt.threaded import LinkThread
from tests.bridge.wire import mutated
from tests.live import Mosquitto
from tests.services.test_link import ALARM

MODEL = GridModel(grid=load_grid("ieee118"))
TOPIC = MODEL.topic("g")


def limited(folder, size):
    return Mosquitto(folder, f"listener {{port}} 127.0.0.1\nallow_anonymous true\nmax_packet_size {size}\n")


def test_a_grid_of_20_000_buses_passes_a_default_mosquitto_and_reaches_a_late_subscriber(tmp_path, tap):
    dice, grid = random.Random(1), MODEL.grid
    more = (grid.buses[0].model_copy(update={"bus": k, "name": dice.randbytes(90).hex()}) for k in range(200, 20_000))
    run = Run(t=0, grid=grid.model_copy(update={"buses": (*grid.buses, *more)}))
    assert len(split(TOPIC, encode(run), 1_900_000)) > 1
    with limited(tmp_path, 2_000_000) as broker, LinkThread(Link(broker.settings, "g")) as source:
        source.send(run)
        assert source.flush(60)
        assert (tap(broker.url, "g").wait_for(Run) == run, source.link.connections) == (True, 1)


def test_a_lower_limit_is_named_and_then_kept_to_and_the_alarm_behind_it_arrives(tmp_path, tap, caplog):
    with limited(tmp_path, 20_000) as broker, LinkThread(Link(broker.settings, "g")) as source:
        heard = tap(broker.url, "g")
        source.send(MODEL)
        source.send(ALARM)
        assert (heard.wait_for(GridModel), heard.wait_for(Alarm)) == (MODEL, ALARM)
        assert source.link.connections <= 5
    assert f"hangs up on {len(encode(MODEL))} bytes to swingwatch/g/grid" in caplog.text


@given(st.randoms(use_true_random=False))
def test_parts_make_one_message_in_any_order_and_never_mix_with_an_older_ones(dice):
    older = split(TOPIC, encode(GridModel(grid=load_grid("ieee39"))), 1000)[:-1]
    pieces, inbox = split(TOPIC, encode(MODEL), 2000), Inbox("g", {GridModel})
    dice.shuffle(pieces)
    for topic, payload in older + pieces:
        assert len(payload) <= 2000
        inbox.put(topic, payload, True)
    assert (inbox.pop().message, len(inbox), inbox.bad_payloads) == (MODEL, 0, 0)


def test_parts_are_as_the_docs_describe_them():
    pieces = split(TOPIC, encode(MODEL), 5000)[::-1]
    assert [topic for topic, _ in pieces[:2]] == ["swingwatch/g/grid", "swingwatch/g/parts/grid/1"]
    assert gzip.decompress(base64.b64decode("".join(json.loads(p)["data"] for _, p in pieces))) == encode(MODEL)


@pytest.mark.parametrize("payload", [encode(MODEL), b" " * 2**26], ids=["damaged", "bomb"])
def test_bad_parts_are_counted_and_dropped(payload):
    dice, inbox = random.Random(5), Inbox("g", {GridModel})
    pieces = split(TOPIC, payload, 5000)
    for _ in range(40 if len(pieces) < 10 else 1):
        for topic, piece in pieces:
            inbox.put(topic, mutated(piece, dice) if len(pieces) < 10 and dice.random() < 0.5 else piece, False)
    assert inbox.bad_payloads and all(inbox.pop().message == MODEL for _ in range(len(inbox)))
