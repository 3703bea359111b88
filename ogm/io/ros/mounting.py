"""Where each sensor sits on the body: as tf says, or as the user does."""

from collections.abc import Mapping
from dataclasses import replace

from ogm.core.pose import IDENTITY, Pose
from ogm.io.ros.frames import Route, is_body, is_world
from ogm.io.ros.index import Index
from ogm.io.ros.links import Link
from ogm.io.ros.sources import Source, sources_of

#: In place of a topic, for the links that the user states.
STATED = "--mount"


def mounted_sources(index: Index, topics: list[str], mounts: Mapping[str, Pose]) -> list[Source]:
    """The sources of the topics, in trees that hold the stated mountings, which are by topic."""
    sources = [source for name in dict.fromkeys([*topics, *mounts]) for source in sources_of(index, name)]
    if not mounts:
        return sources
    links = {}
    for number, source in enumerate(sources):
        if (pose := mounts.get(source.topic.name)) is not None:
            # Drivers that are left at their defaults give two sensors the same frame.
            alike = {other.topic.name for other in sources if other.origin == source.origin} & set(topics)
            shared = source.topic.name in alike and any(mounts.get(name) != pose for name in alike)
            links[number] = _link(source, pose, shared=shared)
    for number, source in enumerate(sources):
        source.tree = source.tree.with_links(links.values())
        if own := links.get(number):
            frame = own.child if source.frame == source.origin and not is_world(source.frame) else source.frame
            sources[number] = replace(source, frame=frame, origin=own.child, warning="")
    sources = [source for source in sources if source.topic.name in topics]
    # A standing rig has no body of its own. The one sensor without a mounting serves as that.
    body = next(iter(links.values())).parent
    loose = {
        source.tree.ancestry(source.origin)[-1] for source in sources if not source.tree.route(body, source.origin)
    }
    if len(loose) == 1 and not index.odometry and all(link.static for link in index.transforms):
        for source in sources:
            source.tree = source.tree.with_links([Link.still(body, root, IDENTITY, STATED) for root in loose])
    return sources


def mounting_of(source: Source) -> Route | None:
    """``body_from_origin``, or None if nothing says where the sensor sits."""
    if (body := _joined_body(source)) is None or (body == source.origin and source.origin != source.frame):
        return None
    return source.tree.route(body, source.origin)


def is_stated(source: Source) -> bool:
    return any(link.topic == STATED for link in source.tree.links_above(source.origin)[:1])


def _joined_body(source: Source) -> str | None:
    """The frame of the body, among those that tf joins to the sensor's. Failing a name, the top of the rigid part."""
    tree = source.tree
    if is_stated(source):
        return tree.ancestry(source.origin)[1]
    for frame in tree.ancestry(source.origin):
        if "base_link" in frame and is_body(frame):
            return frame
    top = source.origin
    for link in tree.links_above(top):
        if is_body(link.parent):
            return link.parent
        if not link.static or is_world(link.parent):
            break
        top = link.parent
    below = [frame for frame in tree.frames if top in tree.ancestry(frame)[1:]]
    return top if is_body(top) or (below and not is_world(top)) else None


def _link(source: Source, pose: Pose, *, shared: bool) -> Link:
    tree = source.tree
    others = sorted(filter(is_body, tree.frames), key=lambda body: "base_link" not in body)
    posed = [link.child for link in tree.links_above(source.origin) if not link.static]
    bodies = [_joined_body(source), *posed, *others, *(link.child for link in source.odometry)]
    body = next(filter(None, bodies), "base_link")
    # The sensor needs a frame of its own where its messages name the body's, or none.
    shared |= not source.origin or is_world(source.origin) or source.origin in tree.ancestry(body)
    return Link.still(body, source.topic.name if shared else source.origin, pose, STATED)
