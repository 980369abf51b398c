# To redraw, in this folder: gnuplot python-pipeline-throughput.gp
# As PNG (or PDF): gnuplot -e "format='png'" python-pipeline-throughput.gp
W = 900; H = 372
if (!exists('format')) { format = 'svg' }
set encoding utf8
if (format eq 'svg') {
    set terminal svg size W, H dynamic noenhanced font 'Arial,13' background '#ffffff'
    P = 1.0
}
if (format eq 'png') {
    set terminal pngcairo size 2*W, 2*H noenhanced font 'Arial,13' background '#ffffff' \
        fontscale 1.5 linewidth 2 dashlength 1.5
    P = 2.9
}
if (format eq 'pdf') {
    set terminal pdfcairo size W/144., H/144. noenhanced font 'Arial,13' \
        background '#ffffff' fontscale 0.375 linewidth 1 dashlength 1.5
    P = 0.72
}
set output 'python-pipeline-throughput.' . format
data = 'python-pipeline-throughput.dat'
X(pixels) = pixels / real(W)
Y(pixels) = 1 - pixels / real(H)
unset key
set style fill solid noborder
set errorbars 0.8
set xtics offset 0, 0.3
set border 1 back linecolor '#9aa3ad'
set grid back linetype 1 linecolor '#e6e9ed'
set tics nomirror scale 0 textcolor '#59636e'
set multiplot

set label "python-pipeline: throughput" at screen X(16), Y(22) left front tc '#1f2328' font 'Arial Bold,16'
set label "Longer is better. Medians of the rounds, with 95% intervals." at screen X(16), Y(44) left front tc '#59636e'
set lmargin at screen X(143); set rmargin at screen X(651)
set tmargin at screen Y(66); set bmargin at screen Y(318)
set xrange [0:89.2291]; unset logscale x
set xtics ("0" 0, "20" 20, "40" 40, "60" 60, "80" 80)
set yrange [9.5:0.5]; unset logscale y
unset ytics
set label "million events per second" at screen X(397), Y(354) center front tc '#1f2328'
set label "liballoc" at screen X(117), Y(80) right front tc '#1f2328'
set label at screen X(130), Y(80) front point pt 7 ps 0.8*P lc '#0072b2'
set label "72.9 M/s, 4.45× as fast" at screen X(667), Y(80) left front tc '#1f2328'
set label "mimalloc-3.4" at screen X(117), Y(108) right front tc '#1f2328'
set label at screen X(130), Y(108) front point pt 6 ps 0.8*P lc '#d55e00'
set label "64.1 M/s, 3.89× as fast" at screen X(667), Y(108) left front tc '#1f2328'
set label "jemalloc-huge" at screen X(117), Y(136) right front tc '#1f2328'
set label at screen X(130), Y(136) front point pt 8 ps 0.8*P lc '#332288'
set label "56.4 M/s, 3.42× as fast" at screen X(667), Y(136) left front tc '#1f2328'
set label "tcmalloc" at screen X(117), Y(164) right front tc '#1f2328'
set label at screen X(130), Y(164) front point pt 11 ps 0.8*P lc '#cc79a7'
set label "46.8 M/s, 2.88× as fast" at screen X(667), Y(164) left front tc '#1f2328'
set label "jemalloc" at screen X(117), Y(192) right front tc '#1f2328'
set label at screen X(130), Y(192) front point pt 9 ps 0.8*P lc '#e69f00'
set label "40.7 M/s, 2.48× as fast" at screen X(667), Y(192) left front tc '#1f2328'
set label "mimalloc-huge" at screen X(117), Y(220) right front tc '#1f2328'
set label at screen X(130), Y(220) front point pt 12 ps 0.8*P lc '#999933'
set label "32.8 M/s, 2.00× as fast" at screen X(667), Y(220) left front tc '#1f2328'
set label "mimalloc" at screen X(117), Y(248) right front tc '#1f2328'
set label at screen X(130), Y(248) front point pt 13 ps 0.8*P lc '#009e73'
set label "32.4 M/s, 1.96× as fast" at screen X(667), Y(248) left front tc '#1f2328'
set label "glibc" at screen X(117), Y(276) right front tc '#1f2328'
set label at screen X(130), Y(276) front point pt 5 ps 0.8*P lc '#404040'
set label "16.4 M/s, the baseline" at screen X(667), Y(276) left front tc '#1f2328'
set label "glibc-huge" at screen X(117), Y(304) right front tc '#1f2328'
set label at screen X(130), Y(304) front point pt 4 ps 0.8*P lc '#56b4e9'
set label "16.4 M/s, a tie with the baseline" at screen X(667), Y(304) left front tc '#1f2328'
set arrow from screen X(143), Y(66) to screen X(143), Y(318) nohead lw 1 dt solid lc '#59636e'
plot data index 0 using 2:1:2:3:($1-0.33):($1+0.33):4 with boxxyerror fs solid 0.8 noborder lc rgb variable, \
     data index 1 using 2:1:3:4 with xerrorbars pt -1 lw 1.5 lc '#000000'
unset label; unset arrow

unset multiplot
unset output
