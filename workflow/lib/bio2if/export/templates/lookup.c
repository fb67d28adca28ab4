/* I_ion in uA/cm2 at the voltages z in mV, with g the adjustable conductances in mS/cm2.
   Outside the table its edge is read, and below its lowest voltage a leak is added. */
#include <math.h>
static inline double ${function}(const float *table, const double *z, const double *g) {
    static const int parents[] = ${parents}, origin[] = ${origin};
    static const int size[] = ${size}, width[] = ${width};
    static const double softness[] = ${softness}, spacing[] = ${spacing};
    double weights[256], total = 0.0;
    long offsets[256];
    int count = 1;
    weights[0] = 1.0;
    offsets[0] = 0;
    for (int k = 0; k < ${axes}; k++) {
        double x = z[k] - (parents[k] < 0 ? ${centre} : z[parents[k]]);
        double at = x / sqrt(sqrt(x * x + softness[k] * softness[k])) / spacing[k] - origin[k];
        at = fmin(fmax(at, 0.0), size[k] - width[k] + 0.999999);
        long node = (long) at;
        double t = at - node, outer = t * (t - 1) / 6, inner = (t + 1) * (t - 2) / 2;
        double line[] = {1 - t, t};
        double cubic[] = {outer * (2 - t), inner * (t - 1), -inner * t, outer * (t + 1)};
        for (int j = count - 1; j >= 0; j--) {
            for (int i = width[k] - 1; i >= 0; i--) {
                offsets[j * width[k] + i] = offsets[j] * size[k] + node + i;
                weights[j * width[k] + i] = weights[j] * (width[k] == 2 ? line[i] : cubic[i]);
            }
        }
        count *= width[k];
    }
    for (int c = 0; c < ${components}; c++) {
        double part = 0.0;
        for (int j = 0; j < count; j++) part += weights[j] * table[c * ${nodes}L + offsets[j]];
        total += c == 0 ? part : g[c - 1] * part;
    }
    return total + ${slope} * fmin(z[0] - (${floor}), 0.0);
}
