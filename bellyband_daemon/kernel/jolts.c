/* Takes jolts out of a wave's past, so that they do not hide the breaths on either side.
 *
 * A wriggle can have a thousand times a breath's power, and would fill every window that holds it.
 * It is told by its jerk, of which even a deep, slow breath has little. The present is left alone.
 */
#include "kernel.h"

enum { TICKS = HISTORY / STEP, PRESENT_TICKS = 4 };
static const float JOLT = 3; /* times the power that is usual, or has lasted through the present */
static const float NOISE = 0.2;

static float median(const float values[TICKS]) {
    for (int i = 0; i < TICKS; i++) {
        int below = 0, not_above = 0;
        for (int j = 0; j < TICKS; j++) {
            below += values[j] < values[i];
            not_above += values[j] <= values[i];
        }
        if (below <= TICKS / 2 && TICKS / 2 < not_above) return values[i];
    }
    return NAN;
}

/* The mean square of the band's jerk, around each tick. */
static void find_jerks(Wave waves[TRACKS], float power[TICKS]) {
    float sums[TICKS + 2] = {0}, counts[TICKS + 2] = {0};
    for (int i = 1; i < HISTORY - 1; i++) {
        for (int q = 0; q < QUANTITIES; q++)
            sums[1 + i / STEP] += square(waves[q][i + 1] - 2 * waves[q][i] + waves[q][i - 1]);
        counts[1 + i / STEP]++;
    }
    for (int i = 0; i < TICKS; i++)
        power[i] = (sums[i] + 2 * sums[i + 1] + sums[i + 2]) /
                   (counts[i] + 2 * counts[i + 1] + counts[i + 2]);
}

void steady(Wave waves[TRACKS]) {
    float power[TICKS], lasting = INFINITY, shares[TICKS];
    find_jerks(waves, power);
    for (int i = TICKS - PRESENT_TICKS; i < TICKS; i++) lasting = least(lasting, power[i]);
    float limit = JOLT * (most(median(power), lasting) + NOISE);
    for (int i = 0; i < TICKS; i++) shares[i] = most(1 - limit / power[i], 0);

    int present = HISTORY - PRESENT_TICKS * STEP;
    for (float *wave = waves[0]; wave < waves[0] + TRACKS * HISTORY; wave += HISTORY) {
        float later = wave[present], shift = 0;
        for (int i = present - 1; i >= 0; i--) {
            shift += (later - wave[i]) * shares[i / STEP];
            later = wave[i];
            wave[i] += shift;
        }
    }
}
