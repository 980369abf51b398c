# To redraw, in this folder: gnuplot summary-time-memory.gp
# As PNG (or PDF): gnuplot -e "format='png'" summary-time-memory.gp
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
set output 'summary-time-memory.' . format
data = 'summary-time-memory.dat'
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

set label "8 traces: time against memory" at screen X(16), Y(22) left front tc '#1f2328' font 'Arial Bold,16'
set label "Lower left is better. Geometric means, with 95% intervals of the time." at screen X(16), Y(44) left front tc '#59636e'
set lmargin at screen X(80); set rmargin at screen X(868)
set tmargin at screen Y(66); set bmargin at screen Y(454)
set xrange [0.822238:1.23336]; set logscale x
set xtics ("0.85×" 0.85, "0.9×" 0.9, "0.95×" 0.95, "1×" 1, "1.05×" 1.05, "1.1×" 1.1, "1.15×" 1.15, "1.2×" 1.2)
set yrange [0.703423:4.52924]; set logscale y
set ytics ("1×" 1, "1.5×" 1.5, "2×" 2, "3×" 3)
set label "peak RSS as a multiple of liballoc's (log scale)" at screen X(474), Y(490) center front tc '#1f2328'
set label "time as a multiple of liballoc's (log scale)" at screen X(22), Y(260) center front tc '#1f2328' rotate by 90
set arrow from screen X(80), Y(381) to screen X(868), Y(381) nohead lw 1 dt solid lc '#9aa3ad'
set arrow from screen X(460), Y(66) to screen X(460), Y(454) nohead lw 1 dt solid lc '#9aa3ad'
set arrow from screen X(460), Y(381) to screen X(409), Y(394) nohead lw 0.7 dt solid lc '#0072b2'
set label "liballoc" at screen X(407), Y(396) right front tc '#1f2328'
set label "no-huge-pages" at screen X(414), Y(153) right front tc '#1f2328'
set arrow from screen X(459), Y(374) to screen X(475), Y(348) nohead lw 0.7 dt solid lc '#56b4e9'
set label "no-prefault" at screen X(477), Y(341) left front tc '#1f2328'
set label "neither" at screen X(416), Y(97) right front tc '#1f2328'
set label "no-slabs" at screen X(540), Y(242) left front tc '#1f2328'
set arrow from screen X(444), Y(373) to screen X(414), Y(365) nohead lw 0.7 dt solid lc '#882255'
set label "no-cache" at screen X(412), Y(363) right front tc '#1f2328'
set arrow from screen X(419), Y(384) to screen X(344), Y(384) nohead lw 0.7 dt solid lc '#44aa99'
set label "one-arena" at screen X(342), Y(384) right front tc '#1f2328'
set label "no-purge" at screen X(528), Y(388) left front tc '#1f2328'
set label "mmap-128K" at screen X(483), Y(318) left front tc '#1f2328'
plot data index 0 using 1:3:(0):($4-$3) with vectors nohead lw 2 lc '#990072b2', \
     data index 0 using 1:2 with points pt 7 ps 1.1*P lc '#0072b2', \
     data index 1 using 1:3:(0):($4-$3) with vectors nohead lw 2 lc '#99d55e00', \
     data index 1 using 1:2 with points pt 6 ps 1.1*P lc '#d55e00', \
     data index 2 using 1:3:(0):($4-$3) with vectors nohead lw 2 lc '#9956b4e9', \
     data index 2 using 1:2 with points pt 4 ps 1.1*P lc '#56b4e9', \
     data index 3 using 1:3:(0):($4-$3) with vectors nohead lw 2 lc '#99332288', \
     data index 3 using 1:2 with points pt 8 ps 1.1*P lc '#332288', \
     data index 4 using 1:3:(0):($4-$3) with vectors nohead lw 2 lc '#99999933', \
     data index 4 using 1:2 with points pt 12 ps 1.1*P lc '#999933', \
     data index 5 using 1:3:(0):($4-$3) with vectors nohead lw 2 lc '#99882255', \
     data index 5 using 1:2 with points pt 10 ps 1.1*P lc '#882255', \
     data index 6 using 1:3:(0):($4-$3) with vectors nohead lw 2 lc '#9944aa99', \
     data index 6 using 1:2 with points pt 2 ps 1.1*P lc '#44aa99', \
     data index 7 using 1:3:(0):($4-$3) with vectors nohead lw 2 lc '#99ee6677', \
     data index 7 using 1:2 with points pt 15 ps 1.1*P lc '#ee6677', \
     data index 8 using 1:3:(0):($4-$3) with vectors nohead lw 2 lc '#99117733', \
     data index 8 using 1:2 with points pt 3 ps 1.1*P lc '#117733'
unset label; unset arrow

unset multiplot
unset output
