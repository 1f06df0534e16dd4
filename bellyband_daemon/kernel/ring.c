/* Sees past a person beside the cot, with no need of a reference tag.
 *
 * Their echo takes the band's (RSSI, phase) round a ring, by another angle on each channel. Only a
 * breath takes it off that ring. So a ring is fitted to the readings themselves, before any
 * smoothing cuts its corners, and each one's distance from it is read as a breath.
 *
 * With no echo, the ring follows the breath itself. This wave is then blank, and only the
 * network's second opinion.
 */
#include "kernel.h"

enum { FITTED = 144, FIRST = HISTORY - FITTED, REFITS = 2 };
enum { CONSTANT = QUANTITIES, TREND, TERMS }; /* the first two terms move the centre */
static const float TAPER = 1.5, DAMPING = 0.003;
static const float FOLLOWING = 0.1, ECHO_ROUNDNESS = 0.3, MOST_LAG = 3;
static const float SHRINKING = 0.5; /* of the reads in a sample */

typedef float Series[FITTED];

void start_ring(Antenna *antenna) {
    memset(&antenna->ring, 0, sizeof(Ring));
    for (int q = 0; q < QUANTITIES; q++)
        for (int i = 0; i < CHANNELS; i++)
            antenna->ring.offsets[q][i] = antenna->track[q].mean[PAST + MOVING + i];
}

/* The hop filter takes some of an echo for offsets. These stay as they were before it came. */
static void follow_offsets(Antenna *antenna) {
    float share = FOLLOWING / (1 + square(antenna->roundness / ECHO_ROUNDNESS));
    share = most(share, square(antenna->youth));
    for (int q = 0; q < QUANTITIES; q++)
        for (int i = 0; i < CHANNELS; i++) {
            float offset = antenna->track[q].mean[PAST + MOVING + i];
            float lag = (1 - share) * (antenna->ring.offsets[q][i] - offset);
            antenna->ring.offsets[q][i] = offset + least(most(lag, -MOST_LAG), MOST_LAG);
        }
}

static void take_readings(Ring *ring, const Cells *cells) {
    float *waves[] = {ring->plain[RSSI], ring->plain[PHASE], ring->reads, ring->lift, ring->sight};
    for (size_t i = 0; i < sizeof waves / sizeof *waves; i++) {
        memmove(waves[i], waves[i] + STEP, (HISTORY - STEP) * sizeof(float));
        memset(waves[i] + HISTORY - STEP, 0, STEP * sizeof(float));
    }
    for (const Cell *cell = cells->cell; cell < cells->cell + cells->count; cell++) {
        int sample = HISTORY - 1 - (int)cell->age;
        ring->reads[sample] += cell->count;
        for (int q = 0; q < QUANTITIES; q++) {
            float reading = cell->mean[q] - ring->offsets[q][cell->channel];
            float change = apart(q, reading, ring->plain[q][sample]);
            ring->plain[q][sample] += change * cell->count / ring->reads[sample];
        }
    }
}

/* Least squares. Leaves in `target` what the terms do not explain. */
static void explain(Series target, Series terms[TERMS], const Series weights, float sizes[TERMS]) {
    double inverse[MOST_TERMS][MOST_TERMS], overlaps[TERMS];
    for (int i = 0; i < TERMS; i++) {
        Series weighted;
        for (int k = 0; k < FITTED; k++) weighted[k] = weights[k] * terms[i][k];
        for (int j = 0; j <= i; j++)
            inverse[i][j] = inverse[j][i] = dot(weighted, terms[j], FITTED);
        inverse[i][i] += i < CONSTANT ? DAMPING : TINY;
        overlaps[i] = dot(weighted, target, FITTED);
    }
    invert(inverse, TERMS);
    for (int i = 0; i < TERMS; i++) {
        double size = 0;
        for (int j = 0; j < TERMS; j++) size += inverse[i][j] * overlaps[j];
        sizes[i] = size;
        add_scaled(target, -sizes[i], terms[i], FITTED);
    }
}

/* Finds how far `off` the ring each sample lies, and leaves its way out in the first two terms. */
static void fit(Ring *ring, Series terms[TERMS], Series off) {
    Series weights, places[QUANTITIES];
    int newest = HISTORY - 1;
    while (newest > FIRST && !ring->reads[newest]) newest--;
    for (int k = 0; k < FITTED; k++) {
        weights[k] = ring->reads[FIRST + k] * least(TAPER * (k + 1) / FITTED, 1);
        for (int q = 0; q < QUANTITIES; q++)
            places[q][k] = apart(q, ring->plain[q][FIRST + k], ring->plain[q][newest]);
        terms[CONSTANT][k] = 1;
        terms[TREND][k] = 2.0f * k / FITTED - 1;
    }
    float total = dot(weights, terms[CONSTANT], FITTED) + TINY, sizes[TERMS];
    for (int k = 0; k < FITTED; k++) weights[k] /= total;

    /* On a ring, the square of the distance from any point is linear in RSSI and phase. */
    for (int q = 0; q < QUANTITIES; q++) {
        float mean = dot(weights, places[q], FITTED);
        for (int k = 0; k < FITTED; k++) terms[q][k] = places[q][k] -= mean;
    }
    for (int k = 0; k < FITTED; k++) off[k] = (square(places[0][k]) + square(places[1][k])) / 2;
    explain(off, terms, weights, sizes);
    for (int refit = 0; refit < REFITS; refit++) { /* Gauss-Newton, on the distance itself */
        for (int k = 0; k < FITTED; k++) {
            for (int q = 0; q < QUANTITIES; q++) places[q][k] -= sizes[q];
            off[k] = sqrtf(square(places[0][k]) + square(places[1][k]) + TINY);
            for (int q = 0; q < QUANTITIES; q++) terms[q][k] = places[q][k] / off[k];
        }
        ring->radius = dot(weights, off, FITTED);
        explain(off, terms, weights, sizes);
    }
    for (int k = 0; k < FITTED; k++) weights[k] *= off[k];
    ring->scatter = dot(weights, off, FITTED);
}

void step_ring(Antenna *antenna, const Cells *cells) {
    Ring *ring = &antenna->ring;
    Series terms[TERMS], off;
    follow_offsets(antenna);
    take_readings(ring, cells);
    fit(ring, terms, off);
    const float *line = antenna->unmixer.line;
    for (int k = FITTED / 3; k < FITTED; k++) { /* older samples had a better fit before */
        float facing = line[RSSI] * terms[RSSI][k] + line[PHASE] * terms[PHASE][k];
        ring->lift[FIRST + k] = ring->reads[FIRST + k] * facing * off[k];
        ring->sight[FIRST + k] = ring->reads[FIRST + k] * facing * facing;
    }
    ring->facing = dot(ring->sight + FIRST, terms[CONSTANT], FITTED) /
                   (dot(ring->reads + FIRST, terms[CONSTANT], FITTED) + TINY);
}

/* A reading counts by how squarely a breath would there lift it off the ring. */
void merge_rings(const Antenna *antennas, int count, const float *weights, Wave off_ring) {
    Wave lift = {0}, sight = {0};
    float reads = TINY;
    for (int row = 0; row < count; row++) {
        reads += weights[row] * antennas[row].unmixer.hearing / STEP;
        add_scaled(lift, weights[row], antennas[row].ring.lift, HISTORY);
        add_scaled(sight, weights[row], antennas[row].ring.sight, HISTORY);
    }
    blur(lift);
    blur(sight);
    for (int i = 0; i < HISTORY; i++) off_ring[i] = lift[i] / (sight[i] + SHRINKING * reads);
}
