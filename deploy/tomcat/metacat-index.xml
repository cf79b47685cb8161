<?xml version="1.0" encoding="UTF-8"?>
<!--
  In Tomcat's conf/Catalina/localhost, this keeps dataone-indexer from starting. The war must stay, because
  Metacat takes its Solr schema upgrades from the unpacked folder. Tomcat still unpacks each new war, but reads
  a descriptor with no servlet in place of the war's own.
-->
<Context altDDName="/etc/d1index/no-servlets.xml"/>
