# To redraw, in this folder: gnuplot summary-memory.gp
# As PNG (or PDF): gnuplot -e "format='png'" summary-memory.gp
W = 900; H = 400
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
set output 'summary-memory.' . format
data = 'summary-memory.dat'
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

set label "8 traces: peak memory" at screen X(16), Y(22) left front tc '#1f2328' font 'Arial Bold,16'
set label "Further left is better. Bars are geometric means; each circle is one trace." at screen X(16), Y(44) left front tc '#59636e'
set lmargin at screen X(183); set rmargin at screen X(810)
set tmargin at screen Y(66); set bmargin at screen Y(346)
set xrange [0.858182:2.08109]; set logscale x
set xtics ("1×" 1, "1.2×" 1.2, "1.4×" 1.4, "1.6×" 1.6, "1.8×" 1.8, "2×" 2)
set yrange [10.5:0.5]; unset logscale y
unset ytics
set label "peak RSS as a multiple of glibc's (log scale)" at screen X(496), Y(382) center front tc '#1f2328'
set label "liballoc" at screen X(157), Y(80) right front tc '#1f2328'
set label at screen X(170), Y(80) front point pt 7 ps 0.8*P lc '#0072b2'
set label "0.98×" at screen X(826), Y(80) left front tc '#1f2328'
set label "glibc" at screen X(157), Y(108) right front tc '#1f2328'
set label at screen X(170), Y(108) front point pt 5 ps 0.8*P lc '#404040'
set label "baseline" at screen X(826), Y(108) left front tc '#1f2328'
set label "classic:size-classes" at screen X(157), Y(136) right front tc '#1f2328'
set label at screen X(170), Y(136) front point pt 3 ps 0.8*P lc '#117733'
set label "1.27×" at screen X(826), Y(136) left front tc '#1f2328'
set label "classic:first-fit" at screen X(157), Y(164) right front tc '#1f2328'
set label at screen X(170), Y(164) front point pt 6 ps 0.8*P lc '#d55e00'
set label "measured on only 5 of 8 traces" at screen X(189), Y(164) left front tc '#59636e'
set label "classic:next-fit" at screen X(157), Y(192) right front tc '#1f2328'
set label at screen X(170), Y(192) front point pt 4 ps 0.8*P lc '#56b4e9'
set label "measured on only 4 of 8 traces" at screen X(189), Y(192) left front tc '#59636e'
set label "classic:best-fit" at screen X(157), Y(220) right front tc '#1f2328'
set label at screen X(170), Y(220) front point pt 8 ps 0.8*P lc '#332288'
set label "measured on only 3 of 8 traces" at screen X(189), Y(220) left front tc '#59636e'
set label "classic:worst-fit" at screen X(157), Y(248) right front tc '#1f2328'
set label at screen X(170), Y(248) front point pt 12 ps 0.8*P lc '#999933'
set label "measured on only 1 of 8 traces" at screen X(189), Y(248) left front tc '#59636e'
set label "classic:quick-fit" at screen X(157), Y(276) right front tc '#1f2328'
set label at screen X(170), Y(276) front point pt 10 ps 0.8*P lc '#882255'
set label "measured on only 4 of 8 traces" at screen X(189), Y(276) left front tc '#59636e'
set label "classic:segregated" at screen X(157), Y(304) right front tc '#1f2328'
set label at screen X(170), Y(304) front point pt 2 ps 0.8*P lc '#44aa99'
set label "measured on only 5 of 8 traces" at screen X(189), Y(304) left front tc '#59636e'
set label "classic:arenas" at screen X(157), Y(332) right front tc '#1f2328'
set label at screen X(170), Y(332) front point pt 15 ps 0.8*P lc '#ee6677'
set label "measured on only 5 of 8 traces" at screen X(189), Y(332) left front tc '#59636e'
set arrow from screen X(291), Y(66) to screen X(291), Y(150) nohead lw 1 dt solid lc '#59636e'
plot data index 0 using 2:1:2:3:($1-0.33):($1+0.33):4 with boxxyerror fs solid 0.8 noborder lc rgb variable, \
     data index 1 using 2:1 with points pt 6 ps 0.6*P lc '#000000'
unset label; unset arrow

unset multiplot
unset output
