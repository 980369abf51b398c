# To redraw, in this folder: gnuplot summary-time-memory.gp
# As PNG (or PDF): gnuplot -e "format='png'" summary-time-memory.gp
W = 900; H = 436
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
set label "Lower left is better. Geometric means, with 95% intervals of the time. Left out: 7 without figures for every trace." at screen X(16), Y(44) left front tc '#59636e'
set lmargin at screen X(80); set rmargin at screen X(868)
set tmargin at screen Y(66); set bmargin at screen Y(382)
set xrange [0.912757:1.36913]; set logscale x
set xtics ("0.95×" 0.95, "1×" 1, "1.05×" 1.05, "1.1×" 1.1, "1.15×" 1.15, "1.2×" 1.2, "1.25×" 1.25, "1.3×" 1.3, "1.35×" 1.35)
set yrange [0.220704:3.13045]; set logscale y
set ytics ("0.3×" 0.3, "0.5×" 0.5, "0.7×" 0.7, "1×" 1, "1.5×" 1.5, "2×" 2, "3×" 3)
set label "peak RSS as a multiple of glibc's (log scale)" at screen X(474), Y(418) center front tc '#1f2328'
set label "time as a multiple of glibc's (log scale)" at screen X(22), Y(224) center front tc '#1f2328' rotate by 90
set arrow from screen X(80), Y(202) to screen X(868), Y(202) nohead lw 1 dt solid lc '#9aa3ad'
set arrow from screen X(257), Y(66) to screen X(257), Y(382) nohead lw 1 dt solid lc '#9aa3ad'
set label "glibc" at screen X(267), Y(210) left front tc '#1f2328'
set label "liballoc" at screen X(235), Y(302) left front tc '#1f2328'
set label "0.40× time, 0.98× RSS" at screen X(235), Y(318) left front tc '#59636e' font 'Arial,12'
set label "classic:size-classes" at screen X(713), Y(94) right front tc '#1f2328'
set label "2.31× time, 1.27× RSS" at screen X(713), Y(110) right front tc '#59636e' font 'Arial,12'
plot data index 0 using 1:3:(0):($4-$3) with vectors nohead lw 2 lc '#99404040', \
     data index 0 using 1:2 with points pt 5 ps 1.1*P lc '#404040', \
     data index 1 using 1:3:(0):($4-$3) with vectors nohead lw 2 lc '#990072b2', \
     data index 1 using 1:2 with points pt 7 ps 1.1*P lc '#0072b2', \
     data index 2 using 1:3:(0):($4-$3) with vectors nohead lw 2 lc '#99117733', \
     data index 2 using 1:2 with points pt 3 ps 1.1*P lc '#117733'
unset label; unset arrow

unset multiplot
unset output
