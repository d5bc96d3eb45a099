@echo off
"%TERRABETA_PROGRAM%" "BEGIN { print 1000.0 / 50000.0 }"
