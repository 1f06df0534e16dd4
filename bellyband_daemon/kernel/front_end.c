/* All that Python calls. */
#include "kernel.h"

#ifdef __SSE__
#include <xmmintrin.h>
#endif

static const float FLOOR = 0.003; /* of any power */

typedef struct {
    Wave waves[WAVES];
    Clues clues;            /* each is half the logarithm of a power */
    float doppler_hz[TAGS]; /* on the first antenna */
    float reads;            /* of the band, but for repeats and those that say nothing */
} Signals;

/* Where Python finds things, so that it keeps no copy of the layout. In bytes. */
typedef struct {
    const char *name;
    size_t first, size;
} Place;
#define WHOLE(type) {#type, 0, sizeof(type)}
#define PART(type, part) {#type "." #part, offsetof(type, part), sizeof(((type *)0)->part)}

EXPORTED const Place places[] = {
    WHOLE(Tables), WHOLE(Antenna), WHOLE(Track), WHOLE(Signals),
    PART(Antenna, track), PART(Antenna, unmixer), PART(Antenna, unmixer.worth),
    PART(Antenna, spectrum),
    PART(Track, mean), PART(Track, covariance), PART(Track, power), PART(Track, squares),
    PART(Track, freedom), PART(Track, surprise), PART(Track, doubt), PART(Track, offset_variance),
    PART(Track, met), PART(Track, visited), PART(Track, change),
    PART(Signals, waves), PART(Signals, clues), PART(Signals, doppler_hz), PART(Signals, reads),
    {0},
};

EXPORTED void start(Antenna *antenna) {
    start_hop_filter(antenna);
    antenna->unmixer = (Unmixer){.line = {1, 0}};
    antenna->roundness = 0;
    start_ring(antenna);
}

EXPORTED void resume(Antenna *antenna, bool same_reference, float drift) {
    if (!same_reference) start_tag(antenna, REFERENCE);
    resume_hop_filter(antenna, drift);
    start_ring(antenna);
}

/* Weighs the antennas by how clearly each hears. */
static void merge(const Tables *tables, Antenna *antennas, int count, Wave waves[][WAVES],
                  Signals *signals) {
    Clues *clues = &signals->clues;
    float (*spectra)[PACES] = clues->planes + PLANES - QUANTITIES;
    int best = 0;
    float total = 0, weights[MOST_ANTENNAS];
    for (int row = 0; row < count; row++) {
        total += antennas[row].unmixer.worth;
        if (antennas[row].unmixer.worth > antennas[best].unmixer.worth) best = row;
    }
    if (count > 1) align(tables, antennas, count, best, waves);
    for (int row = 0; row < count; row++) {
        float weight = weights[row] = antennas[row].unmixer.worth / total, gauges[ANTENNA_GAUGES];
        for (int i = 0; i < OFF_RING; i++)
            add_scaled(signals->waves[i], weight, waves[row][i], HISTORY);
        for (int q = 0; q < QUANTITIES; q++)
            add_scaled(spectra[q], weight, antennas[row].spectrum[q], PACES);
        gauge_antenna(&antennas[row], gauges);
        for (int i = 0; i < ANTENNA_GAUGES; i++)
            clues->antenna[i] += (i < ANTENNA_GAUGES - SUMMED_GAUGES ? weight : 1) * gauges[i];
        signals->reads += antennas[row].track[0].reads;
    }
    blur(signals->waves[RETURNS]);
    merge_rings(antennas, count, weights, signals->waves[OFF_RING]);
}

static bool take_logarithms(Clues *clues) {
    float *values = (float *)clues, sum = 0;
    for (size_t i = 0; i < sizeof *clues / sizeof(float); i++)
        sum += values[i] = logf(values[i] + FLOOR) / 2;
    return isfinite(sum);
}

/* One tick of one patient. Returns whether the numbers are sound. */
EXPORTED bool advance(const Tables *tables, Antenna *antennas, int count, Signals *signals,
                      Read *reads, int read_count) {
    if (count < 1 || count > MOST_ANTENNAS) return false;
#ifdef __SSE__ /* covariances decay to subnormal numbers, on which x86 is many times slower */
    unsigned int mode = _mm_getcsr();
    _mm_setcsr(mode | _MM_FLUSH_ZERO_ON);
#endif
    Cells cells[MOST_ANTENNAS * TAGS];
    Wave waves[MOST_ANTENNAS][WAVES];
    summarise(reads, read_count, count * TAGS, cells);
    for (int row = 0; row < count; row++) {
        step_hop_filter(tables, &antennas[row], cells + row * TAGS);
        unmix(tables, &antennas[row], waves[row]);
        step_ring(&antennas[row], cells + row * TAGS + BAND);
    }
    memset(signals, 0, sizeof *signals);
    for (int tag = 0; tag < TAGS; tag++) signals->doppler_hz[tag] = cells[tag].cell[0].doppler_hz;
    merge(tables, antennas, count, waves, signals);
    measure(tables, signals->waves, &signals->clues);
    bool sound = take_logarithms(&signals->clues);
#ifdef __SSE__
    _mm_setcsr(mode);
#endif
    return sound;
}
