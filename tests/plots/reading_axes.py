"""What a drawn plot shows."""


def steps(ax):
    """Each label's values: a line's height, or a layer's thickness above and below zero."""
    found = {}
    for patch in ax.patches:
        values, _, base = patch.get_data()
        thickness = values - (0 if base is None else base)
        found[patch.get_label()] = found.get(patch.get_label(), 0) + thickness
    return found


def note(ax):
    return " ".join(ax.texts[-1].get_text().split())


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]
