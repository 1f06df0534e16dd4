// uPlot draws for the screen's pixels, which look blurred on paper. This must run before it loads.
window.devicePixelRatio = 3;
