// The nodes and links of the map, before they are given a place.

const BUILT_IN_GROUP = "default";

export function makeScene({ topology, overview, traffic }, withOrigin) {
  const nodes = new Map();
  const add = (kind, name, fields) => nodes.set(`${kind} ${name}`, { id: `${kind} ${name}`, kind, name, load: 0, ...fields });
  for (const [name, place] of topology.caches) {
    if (overview.caches.has(name)) add("cache", name, { ...place, status: overview.caches.get(name), load: traffic.caches.get(name) ?? 0 });
  }
  for (const [name, place] of topology.groups) {
    const { demand = 0, origin_load: overflow = 0 } = traffic.groups.get(name) ?? {};
    if (demand || name !== BUILT_IN_GROUP || topology.groups.size === 1) add("group", name, { ...place, load: demand, overflow });
  }
  const ofKind = (kind) => [...nodes.values()].filter((node) => node.kind === kind);
  const [caches, groups] = [ofKind("cache"), ofKind("group")];
  const links = traffic.links
    .map(({ group, cache, load }) => ({ from: nodes.get(`group ${group}`), to: nodes.get(`cache ${cache}`), load }))
    .filter((link) => link.from && link.to);
  const overflowing = groups.filter((group) => group.overflow);
  if (withOrigin && overflowing.length) {
    add("origin", "origin", { load: overflowing.reduce((sum, group) => sum + group.overflow, 0) });
    links.push(...overflowing.map((from) => ({ from, to: nodes.get("origin origin"), load: from.overflow })));
  }
  return { nodes, caches, groups, links, topology, domain: traffic.domain };
}

/** Areas follow demand. The largest group gets `largest` as its radius. */
export function sizeGroups(groups, smallest, largest) {
  const most = Math.max(...groups.map((group) => group.load)) || 1;
  for (const group of groups) group.radius = Math.max(smallest, largest * Math.sqrt(group.load / most));
}
