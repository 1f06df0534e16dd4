import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bellyband_daemon.monitor.buffer import RingBuffer

STEPS = st.lists(st.tuples(st.sampled_from(["extend", "drop"]), st.integers(0, 25)), max_size=30)


@given(capacity=st.integers(1, 20), steps=STEPS)
def test_the_buffer_behaves_as_the_tail_of_a_list(capacity, steps):
    buffer, expected, next_s = RingBuffer(2, capacity), [], 0
    for action, count in steps:
        if action == "extend":
            rows = [[t_s, -t_s] for t_s in range(next_s, next_s + count)]
            buffer.extend(np.reshape(rows, (-1, 2)).T)
            expected, next_s = (expected + rows)[-capacity:], next_s + count
        else:
            buffer.drop_from(next_s - count)
            expected = [row for row in expected if row[0] < next_s - count]
        assert len(buffer) == len(expected)
        assert buffer.all.T.tolist() == expected
        assert buffer.since(next_s - 5).T.tolist() == [r for r in expected if r[0] >= next_s - 5]
