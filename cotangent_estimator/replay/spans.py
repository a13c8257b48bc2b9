"""Stretches of time to be shaded in a plot, in bounded memory."""

MAX_SPANS = 512  # about one for two pixels


class Spans:
    """They come in order. When there are too many, those that lie closest together are joined."""

    def __init__(self) -> None:
        self.ends_ns: list[tuple[int, int]] = []

    def add(self, start_ns: int, end_ns: int) -> None:
        spans = self.ends_ns
        if spans and spans[-1][0] <= start_ns <= spans[-1][1]:
            spans[-1] = spans[-1][0], max(end_ns, spans[-1][1])
            return
        spans.append((start_ns, end_ns))
        if len(spans) > MAX_SPANS:
            closest = sorted(range(1, len(spans)), key=lambda k: spans[k][0] - spans[k - 1][1])[: MAX_SPANS // 4]
            for k in sorted(closest, reverse=True):
                spans[k - 1 : k + 1] = [(spans[k - 1][0], spans[k][1])]
