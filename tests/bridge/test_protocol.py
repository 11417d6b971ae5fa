import io
import math
import re
import struct

import dpkt
import pytest
from hypothesis import given
from hypothesis import strategies as st

from swingwatch.errors import InputError
from swingwatch.formats.phasors.c37118.packets import Splitter
from swingwatch.formats.phasors.channels import parse_channels
from swingwatch.formats.phasors.stream import read_stream
from swingwatch.loading.lookup import load_grid
from swingwatch.messages.feed import Change, Frame
from tests.bridge.wire import SECOND, capture, config, conversation, crc, data, frame

GRID = load_grid("ieee9")


@pytest.fixture
def read(tmp_path):
    def read(content, *channels):
        (tmp_path / "a.cap").write_bytes(content if isinstance(content, bytes) else capture(content))
        return list(read_stream(tmp_path / "a.cap", GRID, parse_channels(channels, "map")))

    return read


def north(messages):
    return [message for message in messages if isinstance(message, Frame) and message.pmu == "North"]


def test_the_crc_of_these_tests_has_the_catalogued_check_value():
    assert crc(b"123456789") == b"\x29\xb1"


@pytest.mark.parametrize("extended", [False, True], ids=["CFG-2", "CFG-3"])
def test_each_station_of_a_frame_becomes_a_frame_and_a_digital_bit_an_event(read, extended):
    first, second, _, _, change, *_ = read(conversation(extended))
    assert (first.pmu, first.t, first.buses, second.pmu, second.buses) == ("North", SECOND, (4,), "South", (5,))
    assert (*first.vm, *first.va, *second.vm, *second.va) == pytest.approx((1, -30, 1, 90), rel=1e-5)
    assert (change.t, [str(event) for event in change.events]) == (SECOND + 0.04, ["branch 7-8 opened"])


def test_a_cfg3_in_parts_is_joined_and_its_angle_offset_applied(read):
    body = config(True)[16:-2].replace(struct.pack(">ff", 10, 0), struct.pack(">ff", 10, math.radians(15)))
    parts = [
        frame(0x52, index + part)
        for index, part in ((b"\0\1", body[:30]), (b"\0\2", body[30:70]), (b"\xff\xff", body[70:]))
    ]
    assert read([*parts, data(0)])[0].va == pytest.approx((-45,), rel=1e-5)
    with pytest.raises(InputError, match="a part of a CFG-3 frame is missing"):
        read([parts[1], parts[2], data(0)])


@pytest.mark.parametrize(
    ("sent", "flags"),
    [
        ({"status": 0x8000}, ("invalid",)),
        ({"status": 0x4000}, ("error",)),
        ({"status": 0x2000}, ("unsynchronised",)),
        ({"status": 0x01C0}, ("unsynchronised",)),
        ({"quality": 0x0F}, ("unsynchronised",)),
        ({"quality": 0x24, "status": 0x0840}, ()),
    ],
)
def test_status_and_time_quality_become_flags(read, sent, flags):
    assert [message.flags for message in north(read([config(), data(0), data(1, **sent)]))] == [(), flags]


@pytest.mark.parametrize(
    ("letter", "microseconds", "kept"),
    [(b"M", 400_000, ("M", 0.4)), (b"P", 33_333, ("P", 0.033333)), (b"M", -1, ("M", None)), (b" ", 0, (None, None))],
)
def test_frames_keep_the_class_and_window_of_a_cfg3(read, letter, microseconds, kept):
    first, *_ = read([config(True, service=struct.pack(">c2i", letter, microseconds, 200_000)), data(0)])
    assert (first.service_class, first.window) == kept


def test_modified_data_are_marked_and_stay_usable(read):
    plain, modified = north(read([config(), data(0), data(1, status=0x0200)]))
    assert (plain.modified, modified.modified, modified.flags, modified.vm) == (False, True, (), plain.vm)


def test_absent_data_is_null_and_an_invalid_frame_moves_no_breaker(read):
    messages = read([config(), data(0), data(1, status=0x8000, counts=0, angle=-0x8000, closed=False)])
    assert north(messages)[1].vm == (None,)
    assert not any(isinstance(message, Change) for message in messages)


def test_frames_after_a_change_are_read_by_the_new_configuration(read):
    changed = [data(k, status=0x0400, counts=26_558) for k in range(1, 4)]
    messages = read([config(), data(0), *changed[:2], config(volts=5, revision=2), changed[2]])
    assert [message.vm[0] for message in north(messages)] == pytest.approx([1] * 4, rel=1e-5)


def test_data_before_the_configuration_is_not_lost(read):
    assert len(north(read([data(0), data(1), config(), data(2)]))) == 3
    with pytest.raises(InputError, match="has no configuration frame"):
        read([data(0), data(1)])


@given(st.lists(st.integers(0, 600), max_size=40))
def test_frames_split_or_joined_across_reads_come_out_whole(cuts):
    sent, splitter = conversation(), Splitter()
    stream, edges = b"".join(sent), [0, *sorted(cuts), None]
    received = [packet for k in range(len(edges) - 1) for packet in splitter.feed(stream[edges[k] : edges[k + 1]])]
    assert ([bytes(packet) for packet in received], splitter.damaged) == (sent, 0)


def test_any_one_wrong_byte_costs_that_frame_and_delays_no_other():
    for at in range(len(data(1))):
        splitter, broken = Splitter(), bytearray(data(1))
        broken[at] ^= 0x70
        received = [splitter.feed(chunk) for chunk in (data(0), bytes(broken), data(2))]
        assert ([[packet.fraction for packet in each] for each in received], splitter.damaged) == (
            [[0], [], [40_000]],
            1,
        )


def test_a_capture_with_segments_repeated_swapped_or_missed_keeps_the_rest_in_order(read):
    sent = [config(), *(data(k) for k in range(6))]
    starts = [sum(map(len, sent[:k])) for k in range(len(sent))]
    order = [0, 2, 1, 1, 3, 5, 6]
    messages = read(capture([sent[k] for k in order], sequences=[starts[k] for k in order]))
    assert [round((message.t - SECOND) * 50) for message in north(messages)] == [0, 1, 2, 4, 5]


def test_pcapng_linux_any_and_a_cut_file_are_read(read, caplog):
    clean = read(conversation())
    assert read(capture(conversation(), ng=True)) == read(capture(conversation(), link=276)) == clean
    assert read(capture(conversation())[: -len(data(0)) - 60]) == clean[:4]
    assert "cut short after packet 3" in caplog.text


def test_datagrams_in_fragments_are_joined(read):
    writer = dpkt.pcap.Writer(file := io.BytesIO())
    for number, payload in enumerate(conversation()):
        whole = bytes(dpkt.udp.UDP(sport=4713, dport=4713, ulen=8 + len(payload), data=payload))
        for at in reversed(range(0, len(whole), 32)):
            ip = dpkt.ip.IP(id=number, p=17, data=whole[at : at + 32])
            ip.offset, ip.mf = at // 8, at + 32 < len(whole)
            writer.writepkt(bytes(dpkt.ethernet.Ethernet(data=ip)), 0)
    assert read(file.getvalue()) == read(conversation())


def test_a_map_names_stations_by_name_or_idcode_and_breakers_by_their_sense(read):
    change, *frames = read(
        [config(), data(0)],
        {"bus": 7, "phasor": "north : bus4", "unit": "V-phase"},
        {"bus": 2, "phasor": "2:BUS5", "unit": "V-phase", "base_kv": 230},
        {"digital": "North:7-8:1", "bus": 3, "closed": 0},
    )
    assert ([frame.buses for frame in frames], str(change.events[0])) == ([(7,), (2,)], "machine 3:1 tripped")


@pytest.mark.parametrize(
    ("channel", "cause"),
    [
        ({"phasor": "North:BUS4", "unit": "V-line"}, 'likely "V-phase"'),
        ({"phasor": "East:BUS4"}, "no station has `East:BUS4`"),
        ({"magnitude": "a", "angle": "b"}, "needs `phasor"),
    ],
)
def test_a_wrong_map_is_refused(read, channel, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        read([config(), *(data(k) for k in range(12))], {"bus": 4, **channel})


def test_a_wild_first_reading_is_no_wrong_map(read):
    frames = north(read([config(), data(0, counts=60_000), *(data(k) for k in range(1, 12))]))
    assert [frame.flags for frame in frames] == [("invalid",), *[()] * 11]


def test_a_pmu_of_another_nominal_frequency_is_warned_of(tmp_path, caplog):
    (tmp_path / "a.pcap").write_bytes(capture(conversation()))
    list(read_stream(tmp_path / "a.pcap", GRID.model_copy(update={"frequency_hz": 50})))
    assert "North is a 60 Hz PMU, but ieee9 is a 50 Hz grid" in caplog.text
