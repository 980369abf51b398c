# To redraw, in this folder: gnuplot lua-tables-time-memory.gp
# As PNG (or PDF): gnuplot -e "format='png'" lua-tables-time-memory.gp
W = 900; H = 508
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
set output 'lua-tables-time-memory.' . format
data = 'lua-tables-time-memory.dat'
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

set label "lua-tables: time against memory" at screen X(16), Y(22) left front tc '#1f2328' font 'Arial Bold,16'
set label "Lower left is better. Upright lines are 95% intervals; grey lines cross at the baseline." at screen X(16), Y(44) left front tc '#59636e'
set lmargin at screen X(65); set rmargin at screen X(868)
set tmargin at screen Y(66); set bmargin at screen Y(454)
set xrange [70.9584:113.764]; set logscale x
set xtics ("75" 75, "80" 80, "85" 85, "90" 90, "95" 95, "100" 100, "105" 105, "110" 110)
set yrange [8.46429:85.3635]; set logscale y
set ytics ("10" 10, "15" 15, "20" 20, "30" 30, "50" 50, "70" 70)
set label "peak RSS (MiB, log scale)" at screen X(466), Y(490) center front tc '#1f2328'
set label "time per event (ns, log scale)" at screen X(22), Y(260) center front tc '#1f2328' rotate by 90
set arrow from screen X(65), Y(152) to screen X(868), Y(152) nohead lw 1 dt solid lc '#9aa3ad'
set arrow from screen X(226), Y(66) to screen X(226), Y(454) nohead lw 1 dt solid lc '#9aa3ad'
set label "glibc" at screen X(216), Y(143) right front tc '#1f2328'
set arrow from screen X(179), Y(188) to screen X(148), Y(188) nohead lw 0.7 dt solid lc '#e69f00'
set label "jemalloc" at screen X(146), Y(188) right front tc '#1f2328'
set label "mimalloc" at screen X(141), Y(214) right front tc '#1f2328'
set label "tcmalloc" at screen X(237), Y(205) left front tc '#1f2328'
set label "mimalloc-3.4" at screen X(770), Y(285) right front tc '#1f2328'
set label "liballoc" at screen X(156), Y(365) right front tc '#1f2328'
set arrow from screen X(228), Y(179) to screen X(248), Y(179) nohead lw 0.7 dt solid lc '#56b4e9'
set label "glibc-huge" at screen X(250), Y(179) left front tc '#1f2328'
set label "jemalloc-huge" at screen X(262), Y(294) left front tc '#1f2328'
set label "mimalloc-huge" at screen X(194), Y(385) left front tc '#1f2328'
plot data index 0 using 1:3:(0):($4-$3) with vectors nohead lw 2 lc '#99404040', \
     data index 0 using 1:2 with points pt 5 ps 1.1*P lc '#404040', \
     data index 1 using 1:3:(0):($4-$3) with vectors nohead lw 2 lc '#99e69f00', \
     data index 1 using 1:2 with points pt 9 ps 1.1*P lc '#e69f00', \
     data index 2 using 1:3:(0):($4-$3) with vectors nohead lw 2 lc '#99009e73', \
     data index 2 using 1:2 with points pt 13 ps 1.1*P lc '#009e73', \
     data index 3 using 1:3:(0):($4-$3) with vectors nohead lw 2 lc '#99cc79a7', \
     data index 3 using 1:2 with points pt 11 ps 1.1*P lc '#cc79a7', \
     data index 4 using 1:3:(0):($4-$3) with vectors nohead lw 2 lc '#99d55e00', \
     data index 4 using 1:2 with points pt 6 ps 1.1*P lc '#d55e00', \
     data index 5 using 1:3:(0):($4-$3) with vectors nohead lw 2 lc '#990072b2', \
     data index 5 using 1:2 with points pt 7 ps 1.1*P lc '#0072b2', \
     data index 6 using 1:3:(0):($4-$3) with vectors nohead lw 2 lc '#9956b4e9', \
     data index 6 using 1:2 with points pt 4 ps 1.1*P lc '#56b4e9', \
     data index 7 using 1:3:(0):($4-$3) with vectors nohead lw 2 lc '#99332288', \
     data index 7 using 1:2 with points pt 8 ps 1.1*P lc '#332288', \
     data index 8 using 1:3:(0):($4-$3) with vectors nohead lw 2 lc '#99999933', \
     data index 8 using 1:2 with points pt 12 ps 1.1*P lc '#999933'
unset label; unset arrow

unset multiplot
unset output
