/* Products of a block of rows with several points. Compiled once for each instruction set. */

/* Four columns by three points at a time, so that the twelve coefficients stay in registers. */
LOOP void NAMED(subtract_fits)(int n, int m, const double **columns, int count, const double *coef,
                               double *r, ptrdiff_t ld)
{
    for (int j = 0; j < m; j += 4) {
        const double *p = columns[j], *q = columns[LESSER(j + 1, m - 1)];
        const double *s = columns[LESSER(j + 2, m - 1)], *t = columns[LESSER(j + 3, m - 1)];
        for (int k = 0; k < count; k += 3) {
            double b[3][4], *u = r + ld * k, *v = u + ld, *w = v + ld;
            for (int a = 0; a < 12; a++) {
                int point = k + a / 4, column = j + a % 4;
                b[a / 4][a % 4] = point < count && column < m ? coef[m * point + column] : 0.0;
            }
            SIMD()
            for (int i = 0; i < n; i++) {
                double c = p[i], d = q[i], e = s[i], f = t[i];
                u[i] = u[i] - b[0][0] * c - b[0][1] * d - b[0][2] * e - b[0][3] * f;
                v[i] = v[i] - b[1][0] * c - b[1][1] * d - b[1][2] * e - b[1][3] * f;
                w[i] = w[i] - b[2][0] * c - b[2][1] * d - b[2][2] * e - b[2][3] * f;
            }
        }
    }
}
