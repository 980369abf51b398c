# To redraw, in this folder: gnuplot jq-group-latency-size.gp
# As PNG (or PDF): gnuplot -e "format='png'" jq-group-latency-size.gp
W = 900; H = 566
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
set output 'jq-group-latency-size.' . format
data = 'jq-group-latency-size.dat'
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

set label "jq-group: latency by size" at screen X(16), Y(22) left front tc '#1f2328' font 'Arial Bold,16'
set label "Lower is better. The 99th percentile in each band of sizes that has at least 100 calls." at screen X(16), Y(44) left front tc '#59636e'
set arrow from screen X(741), Y(96) to screen X(777), Y(96) nohead lw 1.8 dt (14,5) lc '#404040'
set label at screen X(759), Y(96) front point pt 5 ps 0.8*P lc '#404040'
set label "glibc" at screen X(783), Y(96) left front tc '#1f2328'
set arrow from screen X(741), Y(118) to screen X(777), Y(118) nohead lw 1.8 dt (2,3) lc '#e69f00'
set label at screen X(759), Y(118) front point pt 9 ps 0.8*P lc '#e69f00'
set label "jemalloc" at screen X(783), Y(118) left front tc '#1f2328'
set arrow from screen X(741), Y(140) to screen X(777), Y(140) nohead lw 1.8 dt (12,4,2,4) lc '#009e73'
set label at screen X(759), Y(140) front point pt 13 ps 0.8*P lc '#009e73'
set label "mimalloc" at screen X(783), Y(140) left front tc '#1f2328'
set arrow from screen X(741), Y(162) to screen X(777), Y(162) nohead lw 1.8 dt (6,4) lc '#cc79a7'
set label at screen X(759), Y(162) front point pt 11 ps 0.8*P lc '#cc79a7'
set label "tcmalloc" at screen X(783), Y(162) left front tc '#1f2328'
set arrow from screen X(741), Y(184) to screen X(777), Y(184) nohead lw 1.8 dt (10,3,2,3,2,3) lc '#d55e00'
set label at screen X(759), Y(184) front point pt 6 ps 0.8*P lc '#d55e00'
set label "mimalloc-3.4" at screen X(783), Y(184) left front tc '#1f2328'
set arrow from screen X(759), Y(206) to screen X(777), Y(206) nohead lw 12 dt solid lc '#dfe3e8'
set label "timer's step" at screen X(783), Y(206) left front tc '#1f2328'
set label "p99 latency (log scale)" at screen X(22), Y(183) center front tc '#1f2328' rotate by 90
set label "allocation" at screen X(94), Y(74) left front tc '#1f2328' font 'Arial Bold,13'
set lmargin at screen X(94); set rmargin at screen X(284)
set tmargin at screen Y(88); set bmargin at screen Y(278)
set xrange [11.0043:5955.47]; set logscale x
set xtics ("16 B" 16, "256 B" 256, "4 KiB" 4096)
set yrange [5.87888:33611.8]; set logscale y
set ytics ("10 ns" 10, "100 ns" 100, "1 µs" 1000, "10 µs" 10000)
plot data index 0 using 1:2 with filledcurves x1 lc '#dfe3e8', \
     data index 1 using 1:2 with lines lw 1.8 dt (14,5) lc '#404040', \
     data index 1 using 1:($3 > 0 ? $2 : NaN) with points pt 5 ps 0.8*P lc '#404040', \
     data index 2 using 1:2 with lines lw 1.8 dt (2,3) lc '#e69f00', \
     data index 2 using 1:($3 > 0 ? $2 : NaN) with points pt 9 ps 0.8*P lc '#e69f00', \
     data index 3 using 1:2 with lines lw 1.8 dt (12,4,2,4) lc '#009e73', \
     data index 3 using 1:($3 > 0 ? $2 : NaN) with points pt 13 ps 0.8*P lc '#009e73', \
     data index 4 using 1:2 with lines lw 1.8 dt (6,4) lc '#cc79a7', \
     data index 4 using 1:($3 > 0 ? $2 : NaN) with points pt 11 ps 0.8*P lc '#cc79a7', \
     data index 5 using 1:2 with lines lw 1.8 dt (10,3,2,3,2,3) lc '#d55e00', \
     data index 5 using 1:($3 > 0 ? $2 : NaN) with points pt 6 ps 0.8*P lc '#d55e00'
unset label; unset arrow

set label "with the first touch" at screen X(310), Y(74) left front tc '#1f2328' font 'Arial Bold,13'
set lmargin at screen X(310); set rmargin at screen X(499)
set tmargin at screen Y(88); set bmargin at screen Y(278)
set xrange [11.0043:5955.47]; set logscale x
set xtics ("16 B" 16, "256 B" 256, "4 KiB" 4096)
set yrange [5.87888:33611.8]; set logscale y
set ytics ("" 10, "" 100, "" 1000, "" 10000)
plot data index 6 using 1:2 with filledcurves x1 lc '#dfe3e8', \
     data index 7 using 1:2 with lines lw 1.8 dt (14,5) lc '#404040', \
     data index 7 using 1:($3 > 0 ? $2 : NaN) with points pt 5 ps 0.8*P lc '#404040', \
     data index 8 using 1:2 with lines lw 1.8 dt (2,3) lc '#e69f00', \
     data index 8 using 1:($3 > 0 ? $2 : NaN) with points pt 9 ps 0.8*P lc '#e69f00', \
     data index 9 using 1:2 with lines lw 1.8 dt (12,4,2,4) lc '#009e73', \
     data index 9 using 1:($3 > 0 ? $2 : NaN) with points pt 13 ps 0.8*P lc '#009e73', \
     data index 10 using 1:2 with lines lw 1.8 dt (6,4) lc '#cc79a7', \
     data index 10 using 1:($3 > 0 ? $2 : NaN) with points pt 11 ps 0.8*P lc '#cc79a7', \
     data index 11 using 1:2 with lines lw 1.8 dt (10,3,2,3,2,3) lc '#d55e00', \
     data index 11 using 1:($3 > 0 ? $2 : NaN) with points pt 6 ps 0.8*P lc '#d55e00'
unset label; unset arrow

set label "free" at screen X(525), Y(74) left front tc '#1f2328' font 'Arial Bold,13'
set lmargin at screen X(525); set rmargin at screen X(715)
set tmargin at screen Y(88); set bmargin at screen Y(278)
set xrange [11.0043:5955.47]; set logscale x
set xtics ("16 B" 16, "256 B" 256, "4 KiB" 4096)
set yrange [5.87888:33611.8]; set logscale y
set ytics ("" 10, "" 100, "" 1000, "" 10000)
plot data index 12 using 1:2 with filledcurves x1 lc '#dfe3e8', \
     data index 13 using 1:2 with lines lw 1.8 dt (14,5) lc '#404040', \
     data index 13 using 1:($3 > 0 ? $2 : NaN) with points pt 5 ps 0.8*P lc '#404040', \
     data index 14 using 1:2 with lines lw 1.8 dt (2,3) lc '#e69f00', \
     data index 14 using 1:($3 > 0 ? $2 : NaN) with points pt 9 ps 0.8*P lc '#e69f00', \
     data index 15 using 1:2 with lines lw 1.8 dt (12,4,2,4) lc '#009e73', \
     data index 15 using 1:($3 > 0 ? $2 : NaN) with points pt 13 ps 0.8*P lc '#009e73', \
     data index 16 using 1:2 with lines lw 1.8 dt (6,4) lc '#cc79a7', \
     data index 16 using 1:($3 > 0 ? $2 : NaN) with points pt 11 ps 0.8*P lc '#cc79a7', \
     data index 17 using 1:2 with lines lw 1.8 dt (10,3,2,3,2,3) lc '#d55e00', \
     data index 17 using 1:($3 > 0 ? $2 : NaN) with points pt 6 ps 0.8*P lc '#d55e00'
unset label; unset arrow

set arrow from screen X(741), Y(330) to screen X(777), Y(330) nohead lw 1.8 dt (14,5) lc '#404040'
set label at screen X(759), Y(330) front point pt 5 ps 0.8*P lc '#404040'
set label "glibc" at screen X(783), Y(330) left front tc '#1f2328'
set arrow from screen X(741), Y(352) to screen X(777), Y(352) nohead lw 1.8 dt solid lc '#0072b2'
set label at screen X(759), Y(352) front point pt 7 ps 0.8*P lc '#0072b2'
set label "liballoc" at screen X(783), Y(352) left front tc '#1f2328'
set arrow from screen X(741), Y(374) to screen X(777), Y(374) nohead lw 1.8 dt solid lc '#56b4e9'
set label at screen X(759), Y(374) front point pt 4 ps 0.8*P lc '#56b4e9'
set label "glibc-huge" at screen X(783), Y(374) left front tc '#1f2328'
set arrow from screen X(741), Y(396) to screen X(777), Y(396) nohead lw 1.8 dt (2,3) lc '#332288'
set label at screen X(759), Y(396) front point pt 8 ps 0.8*P lc '#332288'
set label "jemalloc-huge" at screen X(783), Y(396) left front tc '#1f2328'
set arrow from screen X(741), Y(418) to screen X(777), Y(418) nohead lw 1.8 dt (12,4,2,4) lc '#999933'
set label at screen X(759), Y(418) front point pt 12 ps 0.8*P lc '#999933'
set label "mimalloc-huge" at screen X(783), Y(418) left front tc '#1f2328'
set arrow from screen X(759), Y(440) to screen X(777), Y(440) nohead lw 12 dt solid lc '#dfe3e8'
set label "timer's step" at screen X(783), Y(440) left front tc '#1f2328'
set label "p99 latency (log scale)" at screen X(22), Y(417) center front tc '#1f2328' rotate by 90
set label "block size, by the upper end of its band (log scale)" at screen X(404), Y(548) center front tc '#1f2328'
set lmargin at screen X(94); set rmargin at screen X(284)
set tmargin at screen Y(322); set bmargin at screen Y(512)
set xrange [11.0043:5955.47]; set logscale x
set xtics ("16 B" 16, "256 B" 256, "4 KiB" 4096)
set yrange [5.87888:33611.8]; set logscale y
set ytics ("10 ns" 10, "100 ns" 100, "1 µs" 1000, "10 µs" 10000)
plot data index 18 using 1:2 with filledcurves x1 lc '#dfe3e8', \
     data index 19 using 1:2 with lines lw 1.8 dt (14,5) lc '#404040', \
     data index 19 using 1:($3 > 0 ? $2 : NaN) with points pt 5 ps 0.8*P lc '#404040', \
     data index 20 using 1:2 with lines lw 1.8 dt solid lc '#0072b2', \
     data index 20 using 1:($3 > 0 ? $2 : NaN) with points pt 7 ps 0.8*P lc '#0072b2', \
     data index 21 using 1:2 with lines lw 1.8 dt solid lc '#56b4e9', \
     data index 21 using 1:($3 > 0 ? $2 : NaN) with points pt 4 ps 0.8*P lc '#56b4e9', \
     data index 22 using 1:2 with lines lw 1.8 dt (2,3) lc '#332288', \
     data index 22 using 1:($3 > 0 ? $2 : NaN) with points pt 8 ps 0.8*P lc '#332288', \
     data index 23 using 1:2 with lines lw 1.8 dt (12,4,2,4) lc '#999933', \
     data index 23 using 1:($3 > 0 ? $2 : NaN) with points pt 12 ps 0.8*P lc '#999933'
unset label; unset arrow

set lmargin at screen X(310); set rmargin at screen X(499)
set tmargin at screen Y(322); set bmargin at screen Y(512)
set xrange [11.0043:5955.47]; set logscale x
set xtics ("16 B" 16, "256 B" 256, "4 KiB" 4096)
set yrange [5.87888:33611.8]; set logscale y
set ytics ("" 10, "" 100, "" 1000, "" 10000)
plot data index 24 using 1:2 with filledcurves x1 lc '#dfe3e8', \
     data index 25 using 1:2 with lines lw 1.8 dt (14,5) lc '#404040', \
     data index 25 using 1:($3 > 0 ? $2 : NaN) with points pt 5 ps 0.8*P lc '#404040', \
     data index 26 using 1:2 with lines lw 1.8 dt solid lc '#0072b2', \
     data index 26 using 1:($3 > 0 ? $2 : NaN) with points pt 7 ps 0.8*P lc '#0072b2', \
     data index 27 using 1:2 with lines lw 1.8 dt solid lc '#56b4e9', \
     data index 27 using 1:($3 > 0 ? $2 : NaN) with points pt 4 ps 0.8*P lc '#56b4e9', \
     data index 28 using 1:2 with lines lw 1.8 dt (2,3) lc '#332288', \
     data index 28 using 1:($3 > 0 ? $2 : NaN) with points pt 8 ps 0.8*P lc '#332288', \
     data index 29 using 1:2 with lines lw 1.8 dt (12,4,2,4) lc '#999933', \
     data index 29 using 1:($3 > 0 ? $2 : NaN) with points pt 12 ps 0.8*P lc '#999933'
unset label; unset arrow

set lmargin at screen X(525); set rmargin at screen X(715)
set tmargin at screen Y(322); set bmargin at screen Y(512)
set xrange [11.0043:5955.47]; set logscale x
set xtics ("16 B" 16, "256 B" 256, "4 KiB" 4096)
set yrange [5.87888:33611.8]; set logscale y
set ytics ("" 10, "" 100, "" 1000, "" 10000)
plot data index 30 using 1:2 with filledcurves x1 lc '#dfe3e8', \
     data index 31 using 1:2 with lines lw 1.8 dt (14,5) lc '#404040', \
     data index 31 using 1:($3 > 0 ? $2 : NaN) with points pt 5 ps 0.8*P lc '#404040', \
     data index 32 using 1:2 with lines lw 1.8 dt solid lc '#0072b2', \
     data index 32 using 1:($3 > 0 ? $2 : NaN) with points pt 7 ps 0.8*P lc '#0072b2', \
     data index 33 using 1:2 with lines lw 1.8 dt solid lc '#56b4e9', \
     data index 33 using 1:($3 > 0 ? $2 : NaN) with points pt 4 ps 0.8*P lc '#56b4e9', \
     data index 34 using 1:2 with lines lw 1.8 dt (2,3) lc '#332288', \
     data index 34 using 1:($3 > 0 ? $2 : NaN) with points pt 8 ps 0.8*P lc '#332288', \
     data index 35 using 1:2 with lines lw 1.8 dt (12,4,2,4) lc '#999933', \
     data index 35 using 1:($3 > 0 ? $2 : NaN) with points pt 12 ps 0.8*P lc '#999933'
unset label; unset arrow

unset multiplot
unset output
