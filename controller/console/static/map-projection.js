// From degrees to pixels. A region is drawn true to scale; a map of continents shrinks its empty parts.

const KM_PER_DEGREE = 111.195;
const MARGIN_PX = 52;
/** A wider map is not drawn to scale, or oceans would take most of the room and the cities would overlap. */
const TO_SCALE_WITHIN_DEGREES = 60;
/** The part of an axis that is divided by the density of places. The rest is linear in degrees. */
const BY_DENSITY = 0.68;
const SAMPLES = 100;

/** `x` and `y` take a longitude (from `west` eastwards) and a latitude. `pixelsPerKm` is null if not to scale. */
export function projection(locations, width, height, camera) {
  const [west, east] = narrowestSpan(locations.map(([, longitude]) => longitude));
  const unwrapped = (longitude) => (longitude < west ? longitude + 360 : longitude);
  const latitudes = locations.map(([latitude]) => latitude);
  const [south, north] = [Math.min(...latitudes), Math.max(...latitudes)];
  const [across, down] = [width, height].map((pixels) => Math.max(1, pixels - 2 * MARGIN_PX));
  let [eastward, northward, pixelsPerKm] = [null, null, null];
  if (Math.max(north - south, east - west) < TO_SCALE_WITHIN_DEGREES) {
    const squeeze = Math.max(0.1, Math.cos(((south + north) * Math.PI) / 360));
    const scale = Math.min(across / ((east - west) * squeeze || 1e-3), down / (north - south || 1e-3));
    eastward = (longitude) => (longitude - (west + east) / 2) * squeeze * scale;
    northward = (latitude) => (latitude - (south + north) / 2) * scale;
    pixelsPerKm = (scale * camera.zoom) / KM_PER_DEGREE;
  } else {
    eastward = elasticAxis(locations.map(([, longitude]) => unwrapped(longitude)), across);
    northward = elasticAxis(latitudes, down);
  }
  const x = (longitude) => width / 2 + camera.x + eastward(longitude) * camera.zoom;
  const y = (latitude) => height / 2 + camera.y - northward(latitude) * camera.zoom;
  return {
    x,
    y,
    pixelsPerKm,
    place: ([latitude, longitude]) => [x(unwrapped(longitude)), y(latitude)],
    longitudeAt: (pixel) => solve((longitude) => x(longitude) < pixel, west - 180, east + 180),
    latitudeAt: (pixel) => solve((latitude) => y(latitude) > pixel, -90, 90),
  };
}

/** Degrees to pixels from the middle, keeping their order, with more room where there are more places. */
function elasticAxis(values, pixels) {
  const sorted = [...values].sort((a, b) => a - b);
  const middle = (sorted[0] + sorted.at(-1)) / 2;
  const span = Math.max(sorted.at(-1) - sorted[0], TO_SCALE_WITHIN_DEGREES / 2);
  const samples = sorted.filter((_, index) => index % Math.ceil(sorted.length / SAMPLES) === 0);
  const below = (value) => samples.reduce((sum, s) => sum + 1 / (1 + Math.exp(((s - value) * 60) / span)), 0);
  const along = (value) => (BY_DENSITY * below(value)) / samples.length + ((1 - BY_DENSITY) * value) / span;
  const [low, high] = [along(middle - span / 2), along(middle + span / 2)];
  return (value) => pixels * ((along(value) - low) / (high - low) - 0.5);
}

/** The map is cut at the widest gap, so that a fleet across the 180th meridian stays in one piece. */
function narrowestSpan(longitudes) {
  const sorted = longitudes.sort((a, b) => a - b);
  const spans = sorted.map((west, index) => [west, index ? sorted[index - 1] + 360 : sorted.at(-1)]);
  // The usual cut wins unless another is much better, since readers know that map.
  const cost = (index) => (spans[index][1] - spans[index][0]) * (index ? 1.3 : 1);
  return spans[spans.reduce((best, _, index) => (cost(index) < cost(best) ? index : best), 0)];
}

/** By bisection, where `isBelow` turns false. */
function solve(isBelow, low, high) {
  for (let step = 0; step < 40; step++) {
    const middle = (low + high) / 2;
    [low, high] = isBelow(middle) ? [middle, high] : [low, middle];
  }
  return low;
}
