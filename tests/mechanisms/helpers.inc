FUNCTION linoid(x, width) {
    if (fabs(x / width) < 1e-6) {
        linoid = width + x / 2
    } else {
        linoid = x / (1 - exp(-x / width))
    }
}

FUNCTION warmth(q10) {
    warmth = q10 ^ ((celsius - 20) / 10)
}
