/* The few products that take most of the time. */
#include "kernel.h"

#ifdef __AVX__
enum { LANES = 8 };
#else
enum { LANES = 4 };
#endif
typedef float Lanes __attribute__((vector_size(LANES * sizeof(float)), aligned(4), may_alias));

void add_rows(float *out, int width, const float *weights, int count, const float *rows) {
    for (int column = 0; column < width; column += PANEL) {
        Lanes *sums = (Lanes *)(out + column), held[PANEL / LANES]; /* in registers */
        for (int i = 0; i < PANEL / LANES; i++) held[i] = sums[i];
        for (int row = 0; row < count; row++) {
            const Lanes *terms = (const Lanes *)(rows + row * width + column);
            for (int i = 0; i < PANEL / LANES; i++) held[i] += weights[row] * terms[i];
        }
        for (int i = 0; i < PANEL / LANES; i++) sums[i] = held[i];
    }
}

void add_scaled(float *sums, float weight, const float *terms, int count) {
    for (int i = 0; i < count; i++) sums[i] += weight * terms[i];
}

/* Over about an eighth of a second, which leaves any breath and takes out most of the noise. */
void blur(Wave wave) {
    for (int pass = 0; pass < 3; pass++) {
        float padded[HISTORY + 2] = {0};
        memcpy(padded + 1, wave, sizeof(Wave));
        for (int i = 0; i < HISTORY; i++)
            wave[i] = (padded[i] + 2 * padded[i + 1] + padded[i + 2]) / 4;
    }
}

void project(const Wave wave, const Panel *panels, int width, float *out) {
    memset(out, 0, width * sizeof(float));
    for (int i = 0; i < width / PANEL; i++) {
        int first = panels[i].first_row, count = panels[i].end_row - first;
        add_rows(out + i * PANEL, PANEL, wave + first, count, panels[i].rows[first]);
    }
}

void power_by_pace(const Wave wave, const Panel *quadratures, float power[PACES]) {
    float parts[2 * PACES];
    project(wave, quadratures, 2 * PACES, parts);
    for (int i = 0; i < PACES; i++) power[i] = square(parts[i]) + square(parts[PACES + i]);
}

/* `count` is a multiple of PANEL. */
float dot(const float *first, const float *second, int count) {
    Lanes sums = {0};
    for (int i = 0; i < count; i += LANES)
        sums += *(const Lanes *)(first + i) * *(const Lanes *)(second + i);
    float sum = 0;
    for (int i = 0; i < LANES; i++) sum += sums[i];
    return sum;
}

/* Gauss-Jordan, in place. The matrix must be positive definite. */
void invert(double matrix[MOST_TERMS][MOST_TERMS], int count) {
    for (int pivot = 0; pivot < count; pivot++) {
        double scale = 1 / matrix[pivot][pivot];
        matrix[pivot][pivot] = 1;
        for (int j = 0; j < count; j++) matrix[pivot][j] *= scale;
        for (int i = 0; i < count; i++) {
            if (i == pivot) continue;
            double times = matrix[i][pivot];
            matrix[i][pivot] = 0;
            for (int j = 0; j < count; j++) matrix[i][j] -= times * matrix[pivot][j];
        }
    }
}
